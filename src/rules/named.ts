import { text } from '../foundation/validate.js';
import { buildRule, nodeOf, type BuiltRule, type Rule } from './rule.js';

/**
 * Gives a rule a description, for explanations, errors and the audit. In all else it is that rule.
 *
 * @example
 * ```ts
 * import { named } from 'stream-authz';
 * import { where } from 'stream-authz/query';
 *
 * const isOwner = named('is the owner', where<Doc>(({ name }) => ({ owner: name })));
 * ```
 */
export function named<R extends { readonly description: string; readonly '~judges': unknown }>(
  name: string,
  rule: R,
): R;
/** The same for a function, which becomes a built rule. */
export function named<T, Args = readonly unknown[], Target = unknown>(
  name: string,
  rule: Rule<T, Args, Target>,
): BuiltRule<T, Args, Target>;
export function named(name: string, rule: object): BuiltRule {
  const description = text('named name', name);
  const node = nodeOf('named rule', rule, description);
  // A cached rule keeps its `invalidate`.
  return buildRule({ ...node, description }, typeof rule === 'function' ? undefined : rule);
}
