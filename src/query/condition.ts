import { report } from '../core/audit/report.js';
import type { Step } from '../core/step.js';
import type { Bounds } from '../rules/conditions/bounds.js';
import { ConfigurationError } from '../foundation/errors.js';
import { flag } from '../foundation/validate.js';
import { mapLeaves, type Tree } from '../rules/conditions/tree.js';
import { ValueGuard, type ValueCheck } from '../streams/adapters/values.js';
import type { Call } from '../core/call.js';
import { openFunction } from '../core/function-rule.js';
import { boundsOf } from '../rules/conditions/inquiry.js';
import { GRANTED, type Verdict } from '../core/verdict.js';
import { inScope } from '../identity/scope.js';
import { callOf } from '../streams/operators/apply.js';
import type { QuestionOptions } from '../streams/operators/authorize.js';
import { readCheck } from '../streams/operators/options.js';
import type { Rule, RuleContext } from '../rules/rule.js';

/**
 * A filter that every element granted by a rule satisfies. Give it to a target, such as `toSql`.
 */
export interface Condition {
  /** Whether it selects only elements that the rule grants. False if it was built with `widen`. */
  readonly exact: boolean;
  /** The descriptions of the rules that could not be translated exactly. */
  readonly widenedBy: readonly string[];
  /** Plain data for the targets to read. Do not depend on its structure. */
  readonly tree: unknown;
}

/** The user to build the condition for, and when to give up. */
export type ConditionOptions<Target = unknown> = Omit<QuestionOptions<Target>, 'each'>;

/** Replaces each part that could not be translated with "every row". */
function widened({ grants }: Bounds): Condition {
  const widenedBy = new Set<string>();
  const tree = mapLeaves(grants, (leaf, widest): Tree => {
    if (leaf.kind !== 'unknown') return leaf;
    widenedBy.add(leaf.rule as string);
    return leaf.widensTo ?? widest;
  });
  return { exact: false, widenedBy: [...widenedBy], tree };
}

/** Filters the values as the call's owner, and returns those that are granted. */
export function grantedValues(
  check: ValueCheck,
  call: Call,
  values: readonly unknown[],
): Promise<unknown[]> {
  return inScope(call.owner, () => new ValueGuard(check, call, values).finished());
}

/**
 * Builds a widened condition as if it were one question to a rule, so that the timeout, the signal
 * and the user's expiry all apply.
 */
export async function conditionFor(check: ValueCheck, call: Call): Promise<Condition> {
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
        boundsOf(rule, { evaluation, context, validUntil: Infinity });
      return openFunction({ description, fn, read }, evaluation, listener);
    },
    hasOutput: () => true,
    // Finding the bounds decides no access, so only a failure is reported to the audit.
    output(_, verdict) {
      if (verdict.kind !== 'failed') return widened(found as Bounds);
      report(check, call, verdict, undefined);
      throw verdict.error;
    },
  };
  const [condition] = await grantedValues({ ...check, step }, call, [undefined]);
  return condition as Condition;
}

/**
 * The condition that selects exactly the rows that the rule grants. It throws if a part of the rule
 * cannot be translated. With `widen` it may select more rows, and the rule must judge each.
 *
 * @example
 * ```ts
 * import { conditionOf, toSql } from 'stream-authz/query';
 *
 * const condition = await conditionOf(canRead);
 * const { text, values } = toSql(condition, { dialect: 'postgres', columns: { owner: 'owner' } });
 * ```
 */
export async function conditionOf(
  rule: Rule<never, never, never>,
  options?: ConditionOptions & {
    /** Select every row in place of a part that cannot be translated. Default false. */
    widen?: boolean;
  },
): Promise<Condition> {
  const check = readCheck('conditionOf', rule, options, ['authentication', 'target', 'widen']);
  const widens = flag('conditionOf widen', options?.widen ?? false);
  const condition = await conditionFor(check, callOf(check));
  if (widens) return condition;
  if (condition.widenedBy.length === 0) return { ...condition, exact: true };
  throw new ConfigurationError(
    'conditionOf rule',
    `a part that cannot be translated exactly: ${condition.widenedBy.slice(0, 5).join(', ')}`,
    'Write that part with where, or give casl a mapping in place of resource. ' +
      'For a read that judges each row, pass { widen: true }.',
  );
}
