import type { Ask, Listener, Ticket } from '../core/asking.js';
import { askAboutUser } from '../core/pending.js';
import { boundsOfCombinator, negated } from './conditions/bounds.js';
import type { Evaluation } from '../core/evaluation.js';
import { boundsOf } from './conditions/inquiry.js';
import { denied, DENIED, GRANTED, type Denied, type Verdict } from '../core/verdict.js';
import { ConfigurationError } from '../foundation/errors.js';
import { factorsOfBoth, factorsOfEither } from '../identity/missing-factors.js';
import {
  buildRule,
  namedBy,
  nodeOf,
  openThrough,
  type BuiltRule,
  type NodeParts,
  type Rule,
  type RuleNode,
} from './rule.js';
import { tracing } from './tracing.js';

/**
 * One stream's `allOf` or `anyOf`. It asks its rules in turn,
 * for as long as each gives the verdict `goOn`.
 */
class Sequence {
  private readonly asks: Ask[];
  /**
   * For the open questions of an `anyOf`: the reasons and factors of the rules that
   * have denied so far.
   */
  private explanations: Map<Ticket, Denied> | undefined = undefined;

  constructor(
    private readonly nodes: readonly RuleNode[],
    private readonly goOn: 'granted' | 'denied',
    private readonly evaluation: Evaluation,
    private readonly listener: Listener,
  ) {
    const subjectOf = listener.subjectOf.bind(listener);
    this.asks = nodes.map((node, index) =>
      node.open(evaluation, { answer: this.answered.bind(this, index), subjectOf }),
    );
  }

  /** Asks the rules from `first` on, until one decides or has to be awaited. */
  askFrom(first: number, subject: unknown, ticket: Ticket, earlier?: Denied): Verdict | undefined {
    const { asks } = this;
    let explanation = earlier;
    for (let index = first; ; index++) {
      const verdict = (asks[index] as Ask)(subject, ticket);
      if (!verdict) {
        if (explanation) (this.explanations ??= new Map()).set(ticket, explanation);
        return undefined;
      }
      if (this.decides(index, verdict)) return this.conclude(index, verdict, explanation);
      if (verdict.kind === 'denied') explanation = together(explanation, verdict);
    }
  }

  /** Goes on from the late answer of one rule. */
  private answered(index: number, ticket: Ticket, verdict: Verdict): void {
    const { listener, explanations } = this;
    let explanation = explanations?.get(ticket);
    if (explanation) explanations?.delete(ticket);
    if (this.decides(index, verdict)) {
      listener.answer(ticket, this.conclude(index, verdict, explanation));
      return;
    }
    if (verdict.kind === 'denied') explanation = together(explanation, verdict);
    const result = this.askFrom(index + 1, listener.subjectOf(ticket), ticket, explanation);
    if (result) listener.answer(ticket, result);
  }

  private decides(index: number, verdict: Verdict): boolean {
    return verdict.kind !== this.goOn || index === this.asks.length - 1;
  }

  /** The verdict of the whole, given the verdict that decides it. */
  private conclude(index: number, verdict: Verdict, explanation: Denied | undefined): Verdict {
    if (verdict.kind !== 'denied') return verdict;
    if (this.goOn === 'denied') return together(explanation, verdict) ?? verdict;
    if (!verdict.factors) return verdict;
    return withFactorsOf(this.nodes.slice(index + 1), verdict, this.evaluation);
  }
}

/**
 * Leaves out the first rules, if they are known to pass every question of this stream on to the
 * next. So for a user who is no admin, `anyOf(hasRole('ADMIN'), canRead)` costs
 * what `canRead` does.
 */
function withoutSettled(
  nodes: readonly RuleNode[],
  goOn: 'granted' | 'denied',
  evaluation: Evaluation,
): readonly RuleNode[] {
  const { life, snapshot } = evaluation.owner;
  // A live user can be updated, and a factor gets old.
  if (life ?? snapshot().factors) return nodes;
  const passesOn = goOn === 'granted' ? GRANTED : DENIED;
  // A filter tells no client of its denials, so there a missing scope is a denial like any other.
  const isFilter = 'role' in evaluation.limits && evaluation.limits.role === 'filter';
  const isSettled = (outcome: ReturnType<typeof askAboutUser>): boolean =>
    outcome === passesOn ||
    (isFilter && outcome.kind === 'denied' && goOn === 'denied' && outcome.factors?.length === 0);
  const first = nodes.findIndex(
    (node) => !node.userOnly || !isSettled(askAboutUser(node, evaluation)),
  );
  return nodes.slice(first);
}

/** What a rule that is made of others has from them. */
function madeOf(nodes: readonly RuleNode[]): Partial<NodeParts> {
  return {
    userOnly: nodes.every((node) => node.userOnly),
    ignoresSubject: nodes.every((node) => node.ignoresSubject),
    dependsOnTarget: nodes.some((node) => node.dependsOnTarget),
    bytesPerQuestion: nodes.reduce((most, node) => Math.max(most, node.bytesPerQuestion), 0),
  };
}

/**
 * Joins the reasons and factors of two denials. Undefined if neither has any.
 * The first reason wins.
 */
function together(first: Denied | undefined, second: Denied): Denied | undefined {
  if (second.reason === undefined && !second.factors && !second.doubtful) return first;
  if (!first) return second;
  const factors = factorsOfEither(first.factors, second.factors);
  return denied(first.reason ?? second.reason, factors, first.doubtful || second.doubtful);
}

/** Adds the factors that the rest of an allOf would miss, so that the denial names all of them. */
function withFactorsOf(rest: readonly RuleNode[], denial: Denied, evaluation: Evaluation): Denied {
  const factors = rest.reduce((found, node) => {
    const outcome = node.userOnly ? askAboutUser(node, evaluation) : GRANTED;
    return outcome.kind === 'denied' ? factorsOfBoth(found, outcome.factors ?? []) : found;
  }, denial.factors);
  return denied(denial.reason, factors, denial.doubtful);
}

function combine<T, Args, Target>(
  name: 'allOf' | 'anyOf',
  goOn: 'granted' | 'denied',
  rules: readonly unknown[],
): BuiltRule<T, Args, Target> {
  if (rules.length === 0) {
    const fix = 'Pass at least one rule, or say permitAll or denyAll.';
    throw new ConfigurationError(name, 'an empty list', fix);
  }
  const nodes = rules.map((rule, index) => nodeOf(`${name} rule ${index + 1}`, rule));
  return buildRule(sequenceOf(name, goOn, nodes));
}

function sequenceOf(
  name: 'allOf' | 'anyOf',
  goOn: 'granted' | 'denied',
  nodes: readonly RuleNode[],
): NodeParts {
  return {
    description: `${name}(${nodes.map((node) => node.description).join(', ')})`,
    ...namedBy(nodes),
    ...madeOf(nodes),
    open(evaluation, listener) {
      const left = withoutSettled(nodes, goOn, evaluation);
      if (left.length === 1) return (left[0] as RuleNode).open(evaluation, listener);
      const sequence = new Sequence(left, goOn, evaluation, listener);
      return (subject, ticket) => sequence.askFrom(0, subject, ticket);
    },
    bounds: (inquiry) => boundsOfCombinator(name, nodes, (node) => boundsOf(node, inquiry)),
    traced: (trace) =>
      sequenceOf(
        name,
        goOn,
        nodes.map((node) => tracing(node, trace)),
      ),
  };
}

/**
 * Grants when every rule does. Asks left to right, and stops at a denial or failure.
 *
 * @example
 * ```ts
 * import { allOf, hasRole } from 'stream-authz';
 *
 * const rule = allOf(hasRole('USER'), canRead);
 * ```
 */
export function allOf<T, Args = readonly unknown[], Target = unknown>(
  ...rules: Rule<T, Args, Target>[]
): BuiltRule<T, Args, Target> {
  return combine('allOf', 'granted', rules);
}

/**
 * Grants when one rule does. Asks left to right, and stops at a grant or failure.
 *
 * @example
 * ```ts
 * import { anyOf, hasRole } from 'stream-authz';
 *
 * const rule = anyOf(hasRole('ADMIN'), canRead); // an admin costs no call
 * ```
 */
export function anyOf<T, Args = readonly unknown[], Target = unknown>(
  ...rules: Rule<T, Args, Target>[]
): BuiltRule<T, Args, Target> {
  return combine('anyOf', 'denied', rules);
}

function invert(verdict: Verdict): Verdict {
  if (verdict.kind === 'granted') return DENIED;
  return verdict.kind === 'failed' || verdict.doubtful ? verdict : GRANTED;
}

/**
 * Swaps a rule's grant and denial. A failure stays a failure.
 *
 * @example
 * ```ts
 * import { hasRole, not } from 'stream-authz';
 *
 * const isActive = not(hasRole('SUSPENDED'));
 * ```
 */
export function not<T, Args = readonly unknown[], Target = unknown>(
  ...rule: [rule: Rule<T, Args, Target>]
): BuiltRule<T, Args, Target> {
  const given: number = rule.length;
  if (given > 1) throw new ConfigurationError('not', `${given} rules`, 'Write not(anyOf(...)).');
  return buildRule(oppositeOf(nodeOf('not rule', rule[0])));
}

function oppositeOf(node: RuleNode): NodeParts {
  return {
    description: `not(${node.description})`,
    ...madeOf([node]),
    open: (evaluation, listener) => openThrough(node, evaluation, listener, invert),
    bounds: async (inquiry) => negated(await boundsOf(node, inquiry)),
    traced: (trace) => oppositeOf(tracing(node, trace)),
  };
}
