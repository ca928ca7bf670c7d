import { throwConfigError } from '../../foundation/validate.js';
import { nodeOf, type Rule } from '../../rules/rule.js';
import { isShape, shapeEntry } from './entries.js';
import type { PermissionFlags } from './types.js';

/**
 * Says what the user may do with each element. Put it in a field shape under a new name. It batches
 * as field rules do, and a false flag is no denial in the audit.
 *
 * @example
 * ```ts
 * import { hasRole, permissionFlags } from 'stream-authz';
 * import { filterFields } from 'stream-authz/rxjs';
 *
 * const may = permissionFlags({ read: canRead, remove: hasRole('ADMIN') });
 * changes$.pipe(filterFields({ id: true, may })); // { id: 7, may: { read: true, remove: false } }
 * ```
 */
export function permissionFlags<
  Names extends string,
  T,
  Args = readonly unknown[],
  Target = unknown,
>(
  rules: Readonly<Record<Names, unknown>> & Readonly<Record<string, Rule<T, Args, Target>>>,
): PermissionFlags<Names, T, Args, Target> {
  if (!isShape(rules) || Object.keys(rules).length === 0 || Object.hasOwn(rules, '__proto__'))
    throwConfigError('permissionFlags rules', rules, 'Name each rule, as in { edit: canEdit }.');
  for (const [name, rule] of Object.entries(rules)) nodeOf(`permissionFlags ${name}`, rule);
  return shapeEntry({ kind: 'permissionFlags', shape: { ...rules }, rules: [] });
}
