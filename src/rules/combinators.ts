import { inTurn, negated } from './conditions/bounds.js';
import type { Evaluation, RuleNode } from '../core/evaluation.js';
import { chain, type Continuation, type Outcome } from './pending.js';
import { boundsOf } from './conditions/inquiry.js';
import { denied, DENIED, GRANTED, type Denied, type Verdict } from '../core/verdict.js';
import { ConfigurationError } from '../foundation/errors.js';
import { factorsOfBoth, factorsOfEither } from '../identity/missing-factors.js';
import { buildRule, namedBy, nodeOf, type BuiltRule, type NodeParts, type Rule } from './rule.js';

/** Asks `nodes` in turn for as long as each gives the verdict `goOn`. */
function sequence(nodes: readonly RuleNode[], goOn: 'granted' | 'denied'): RuleNode['judge'] {
  const last = nodes.length - 1;

  // `explained` is what the denials of an anyOf have said so far.
  const run = (
    subject: unknown,
    evaluation: Evaluation,
    index: number,
    explained?: Denied,
  ): Outcome => {
    const outcome = (nodes[index] as RuleNode).judge(subject, evaluation);
    if (index === last && !explained) return outcome;
    const next = explained
      ? after(index, explained)
      : (continuations[index] as Continuation<Evaluation>);
    return chain(outcome, next, subject, evaluation);
  };
  const after =
    (index: number, explained?: Denied): Continuation<Evaluation> =>
    (verdict, subject, evaluation) => {
      if (verdict.kind !== goOn) {
        const wantsFactors = verdict.kind === 'denied' && verdict.factors !== undefined;
        return wantsFactors ? withFactorsOf(nodes.slice(index + 1), verdict, evaluation) : verdict;
      }
      const said = verdict.kind === 'denied' ? together(explained, verdict) : undefined;
      return index === last ? (said ?? verdict) : run(subject, evaluation, index + 1, said);
    };
  const continuations = nodes.map((_, index) => after(index));

  return (subject, evaluation) => run(subject, evaluation, 0);
}

/** What a continuation weighs while it waits. */
const CHAIN_BYTES = 64;

function madeOf(nodes: readonly RuleNode[]): Partial<NodeParts> {
  return {
    userOnly: nodes.every((node) => node.userOnly),
    bytesPerQuestion:
      nodes.reduce((most, node) => Math.max(most, node.bytesPerQuestion), 0) + CHAIN_BYTES,
  };
}

/** What two denials say, if anything. The first reason given stands for both. */
function together(first: Denied | undefined, second: Denied): Denied | undefined {
  if (second.reason === undefined && !second.factors && !second.doubtful) return first;
  if (!first) return second;
  const factors = factorsOfEither(first.factors, second.factors);
  return denied(first.reason ?? second.reason, factors, first.doubtful || second.doubtful);
}

/** Adds the factors that the rest of an allOf would miss, so that the denial names all of them. */
function withFactorsOf(rest: readonly RuleNode[], denial: Denied, evaluation: Evaluation): Denied {
  const factors = rest.reduce((found, node) => {
    const outcome = node.userOnly ? node.judge(undefined, evaluation) : GRANTED;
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
  return buildRule({
    description: `${name}(${nodes.map((node) => node.description).join(', ')})`,
    ...namedBy(nodes),
    ...madeOf(nodes),
    judge: sequence(nodes, goOn),
    bounds: (inquiry) => inTurn(name, nodes, (node) => boundsOf(node, inquiry)),
  });
}

/** Grants when every rule does. Asks left to right, and stops at a denial or failure. */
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

/** Swaps a rule's grant and denial. A failure stays a failure. */
export function not<T, Args = readonly unknown[], Target = unknown>(
  ...rule: [rule: Rule<T, Args, Target>]
): BuiltRule<T, Args, Target> {
  const given: number = rule.length;
  if (given > 1) throw new ConfigurationError('not', `${given} rules`, 'Write not(anyOf(...)).');
  const node = nodeOf('not rule', rule[0]);
  return buildRule({
    description: `not(${node.description})`,
    ...madeOf([node]),
    judge: (subject, evaluation) =>
      chain(node.judge(subject, evaluation), invert, subject, evaluation),
    bounds: async (inquiry) => negated(await boundsOf(node, inquiry)),
  });
}
