import type { Evaluation, RuleNode } from '../evaluation/evaluation.js';
import { chain, type Continuation, type Outcome } from '../evaluation/pending.js';
import { DENIED, GRANTED, type Verdict } from '../evaluation/verdict.js';
import { ConfigurationError } from '../foundation/errors.js';
import { buildRule, namedBy, nodeOf, type BuiltRule, type NodeParts, type Rule } from './rule.js';

/** Asks `nodes` in turn for as long as each gives the verdict `goOn`. */
function sequence(nodes: readonly RuleNode[], goOn: 'granted' | 'denied'): RuleNode['judge'] {
  const last = nodes.length - 1;

  // `explained` is the first denial that gave a reason: it stands for the whole anyOf.
  const run = (
    subject: unknown,
    evaluation: Evaluation,
    index: number,
    explained?: Verdict,
  ): Outcome => {
    const outcome = (nodes[index] as RuleNode).judge(subject, evaluation);
    if (index === last && !explained) return outcome;
    const next = explained
      ? after(index, explained)
      : (continuations[index] as Continuation<Evaluation>);
    return chain(outcome, next, subject, evaluation);
  };
  const after =
    (index: number, explained?: Verdict): Continuation<Evaluation> =>
    (verdict, subject, evaluation) => {
      if (verdict.kind !== goOn) return verdict;
      if (index === last) return explained ?? verdict;
      return run(subject, evaluation, index + 1, explained ?? ifExplained(verdict));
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

function ifExplained(verdict: Verdict): Verdict | undefined {
  return verdict.kind === 'denied' && verdict.reason !== undefined ? verdict : undefined;
}

function combine<T, Args, Target>(
  name: string,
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
  });
}

/** Grants when every rule does. Asks left to right, and stops at a denial or failure. */
export function allOf<T, Args = readonly unknown[], Target = unknown>(
  ...rules: Rule<T, Args, Target>[]
): BuiltRule<T, Args, Target> {
  return combine('allOf', 'granted', rules);
}

/** Grants when one rule does. Asks left to right, and stops at a grant or failure. */
export function anyOf<T, Args = readonly unknown[], Target = unknown>(
  ...rules: Rule<T, Args, Target>[]
): BuiltRule<T, Args, Target> {
  return combine('anyOf', 'denied', rules);
}

function invert(verdict: Verdict): Verdict {
  if (verdict.kind === 'failed') return verdict;
  return verdict.kind === 'denied' ? GRANTED : DENIED;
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
  });
}
