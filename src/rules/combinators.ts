import { ConfigurationError } from '../foundation/errors.js';
import type { Check } from './evaluation.js';
import { DENIED, GRANTED, type Verdict } from './verdict.js';
import { chain, type Outcome, type Continuation } from './pending.js';
import { buildRule, namedBy, nodeOf, type BuiltRule, type Rule } from './rule.js';

/** Runs `checks` in turn for as long as each gives the verdict `goOn`. */
function sequence(checks: readonly Check[], goOn: 'granted' | 'denied'): Check {
  const last = checks.length - 1;

  // `explained` is the first denial that gave a reason: it stands for the whole anyOf.
  const run = (subject: unknown, index: number, explained?: Verdict): Outcome => {
    const outcome = (checks[index] as Check)(subject);
    if (index === last && !explained) return outcome;
    if (outcome.kind !== 'pending') return proceed(outcome, subject, index, explained);
    return chain(
      outcome,
      explained ? resumeAt(index, explained) : (resumes[index] as Continuation),
      subject,
    );
  };
  const proceed = (
    verdict: Verdict,
    subject: unknown,
    index: number,
    explained?: Verdict,
  ): Outcome => {
    if (verdict.kind !== goOn) return verdict;
    if (index === last) return explained ?? verdict;
    return run(subject, index + 1, explained ?? ifExplained(verdict));
  };
  const resumeAt =
    (index: number, explained?: Verdict): Continuation =>
    (verdict, subject) =>
      proceed(verdict, subject, index, explained);
  const resumes = checks.map((_, index) => resumeAt(index));

  return (subject) => run(subject, 0);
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
    bind: (evaluation) =>
      sequence(
        nodes.map((node) => node.bind(evaluation)),
        goOn,
      ),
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
    bind(evaluation) {
      const check = node.bind(evaluation);
      return (subject) => {
        const outcome = check(subject);
        return outcome.kind === 'pending' ? chain(outcome, invert) : invert(outcome);
      };
    },
  });
}
