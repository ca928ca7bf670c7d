import { isObject, isPlainObject } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { isRule, nodeOf, type Rule } from '../../rules/rule.js';

const FLAGS = Symbol.for('stream-authz.flags');

/** Stands in a field shape, and becomes an object with a boolean for each of the `Names`. */
export interface PermissionFlags<
  Names extends string = string,
  T = never,
  Args = never,
  Target = never,
> {
  /** Exists for the compiler alone. */
  readonly '~flags': {
    readonly names: Names;
    readonly rule: (subject: T, args: Args, target: Target) => void;
  };
}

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
  if (!isPlainObject(rules) || isRule(rules) || Object.keys(rules).length === 0)
    throwConfigError('permissionFlags rules', rules, 'Name each rule, as in { edit: canEdit }.');
  const entries = Object.entries(rules);
  for (const [name, rule] of entries) nodeOf(`permissionFlags ${name}`, rule);
  return Object.freeze({ [FLAGS]: entries }) as never;
}

/** The names and rules of a `permissionFlags`, or undefined for any other value. */
export function flagsIn(value: unknown): readonly (readonly [string, unknown])[] | undefined {
  return isObject(value) && FLAGS in value ? (value[FLAGS] as [string, unknown][]) : undefined;
}
