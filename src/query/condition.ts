import { report } from '../core/audit/report.js';
import type { Step } from '../core/step.js';
import type { Bounds } from '../rules/conditions/bounds.js';
import { mapLeaves, type Tree } from '../rules/conditions/tree.js';
import type { FilterCheck } from '../streams/checks.js';
import { ValueGuard } from '../streams/adapters/values.js';
import { bareCall, type Call } from '../core/call.js';
import { openFunction } from '../core/function-rule.js';
import { boundsOf } from '../rules/conditions/inquiry.js';
import { GRANTED, type Verdict } from '../core/verdict.js';
import { currentScope, inScope } from '../identity/scope.js';
import { namedOwner } from '../streams/operators/apply.js';
import { readCheck, type CheckOptions } from '../streams/operators/options.js';
import type { Rule, RuleContext } from '../rules/rule.js';

/**
 * A filter that every element granted by a rule satisfies. Give it to a target, such as `toSql`.
 */
export interface Condition {
  /**
   * True when the whole rule was translated. The condition then selects only elements that the rule
   * grants.
   */
  readonly exact: boolean;
  /** The descriptions of the rules that could not be translated exactly. */
  readonly widenedBy: readonly string[];
  /** Plain data for the targets to read. Do not depend on its structure. */
  readonly tree: unknown;
}

/** The user to build the condition for, and when to give up. */
export type ConditionOptions = Pick<CheckOptions, 'authentication' | 'signal' | 'timeoutMs'>;

const GIVE_UP_EXACT = Symbol.for('stream-authz.give up exact');

/**
 * For a target that must select more rows than the condition does. Makes `exact` false, and returns
 * true. If the program has already seen that `exact` is true, it is too late for that: the program
 * may be about to delete whatever is selected. Then this returns false.
 */
export function giveUpExact(condition: Condition): boolean {
  // A copy of a condition has no such method.
  return (condition as { [GIVE_UP_EXACT]?: () => boolean })[GIVE_UP_EXACT]?.() ?? !condition.exact;
}

/** Replaces each part that could not be translated with "every row". */
function conditionFromBounds({ grants }: Bounds): Condition {
  const widenedBy = new Set<string>();
  const tree = mapLeaves(grants, (leaf, widest): Tree => {
    if (leaf.kind !== 'unknown') return leaf;
    widenedBy.add(leaf.rule as string);
    return widest;
  });
  let [isExact, wasSeenExact] = [widenedBy.size === 0, false];
  const condition = {
    get exact(): boolean {
      wasSeenExact ||= isExact;
      return isExact;
    },
    tree,
  };
  // These are not enumerable, so that two conditions which select the same rows are equal as data.
  return Object.defineProperties(condition, {
    widenedBy: { value: Object.freeze([...widenedBy]) },
    [GIVE_UP_EXACT]: { value: () => !(isExact = wasSeenExact) },
  }) as Condition;
}

/** Filters the values as the call's owner, and returns those that are granted. */
export function grantedValues(
  check: FilterCheck,
  call: Call,
  values: readonly unknown[],
): Promise<unknown[]> {
  return inScope(call.owner, () => new ValueGuard(check, call, values).finished());
}

/**
 * Builds the condition as if it were one question to a rule, so that the timeout, the signal and
 * the user's expiry all apply.
 */
export async function conditionFor(check: FilterCheck, call: Call): Promise<Condition> {
  const { rule } = check;
  const { description } = rule;
  let found: Bounds | undefined;
  const read = (bounds: unknown): Verdict => {
    found = bounds as Bounds;
    return GRANTED;
  };
  const step: Step<Verdict> = {
    open(evaluation, listener) {
      const fn = (_: unknown, context: RuleContext): unknown =>
        boundsOf(rule, { evaluation, context });
      return openFunction({ description, fn, read }, evaluation, listener);
    },
    hasOutput: () => true,
    // Finding the bounds decides no access, so only a failure is reported to the audit.
    output(_, verdict) {
      if (verdict.kind !== 'failed') return conditionFromBounds(found as Bounds);
      report(check, call, verdict, undefined);
      throw verdict.error;
    },
  };
  const [condition] = await grantedValues({ ...check, step }, call, [undefined]);
  return condition as Condition;
}

/** A call owned by the user in the `authentication` option, or else by the user in scope. */
export function callOf(check: FilterCheck): Call {
  return bareCall(namedOwner(check) ?? currentScope());
}

/**
 * The condition that narrows a query to what the rule could grant. The rule must still judge each
 * row.
 *
 * @example
 * ```ts
 * import { conditionOf, toSql } from 'stream-authz/query';
 *
 * const { text, values } = toSql(await conditionOf(canRead), { columns: { owner: 'owner' } });
 * ```
 */
export async function conditionOf(
  rule: Rule<never, never, never>,
  options?: ConditionOptions,
): Promise<Condition> {
  const check = readCheck('conditionOf', rule, options);
  return conditionFor(check, callOf(check));
}
