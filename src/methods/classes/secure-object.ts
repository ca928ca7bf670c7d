import type { OpenShape } from '../../streams/fields/types.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { MethodCheck, MethodRules } from '../plan.js';
import type { Rule } from '../../rules/rule.js';
import type { Override } from './decorators.js';
import { methodNames, methodsOf, prototypeOfClass } from './members.js';
import { Views } from './object-view.js';
import { Table, type Returns } from './table.js';

/** A method's place in a table: its `preAuthorize` rule, several checks, or no check at all. */
type TableEntry<Args extends readonly unknown[], Result, This> =
  | 'public'
  | Rule<Args, Args, This>
  | (MethodRules<Args, Result, This, Override> & {
      /** What a plain function returns. Without it the method is checked at the call. */
      returns?: Returns;
    });

/** A pattern has no one signature, so it takes a rule for any subject. */
type AnyRule = Rule<never, never, never>;
type PatternEntry =
  | 'public'
  | AnyRule
  | (Partial<
      Record<
        Exclude<MethodCheck, 'filterFields'>,
        AnyRule | ({ rule: AnyRule } & Record<string, unknown>)
      >
    > & {
      filterFields?: OpenShape | ({ shape: OpenShape } & Record<string, unknown>);
      returns?: Returns;
    });

type Entries<T> = {
  [K in keyof T]?: T[K] extends (...args: infer Args) => infer Result
    ? TableEntry<Args, Result, T>
    : never;
};

/** Rules by method name, or by a pattern in which `*` stands for any characters and `.` enters a namespace. */
export type RuleTable<T = unknown> = Entries<T> &
  (T extends abstract new (...args: never[]) => infer Instance ? Entries<Instance> : unknown) &
  Record<`${string}*${string}`, PatternEntry> &
  Record<`${string}.${string}`, PatternEntry>;

/** For each secured class, a view that stands for its instances in reports. */
export const specimens = processWide('specimens', () => new WeakMap<object, object>());

/**
 * Returns a guarded view of an object, a module or a class; the target itself is not changed.
 * A method that no entry matches is denied.
 *
 * @example
 * ```ts
 * import { hasRole, secureObject } from 'stream-authz';
 *
 * const guarded = secureObject(client, { remove: hasRole('ADMIN'), ping: 'public' });
 * ```
 */
export function secureObject<T extends object>(target: T, table: NoInfer<RuleTable<T>>): T {
  if (Object(target) !== target)
    throwConfigError('secureObject target', target, 'Pass an object, a module or a class.');
  const views = new Views(target, new Table(table, target));
  const view = views.of(target, []);
  // Wrapping every method now brings a table's mistakes out at start-up.
  for (const key of Reflect.ownKeys(target)) {
    const { value } = Object.getOwnPropertyDescriptor(target, key) as { value?: unknown };
    if (typeof value === 'function') Reflect.get(view, key);
  }
  for (const key of methodNames(target)) Reflect.get(view, key);
  const prototype = prototypeOfClass(target);
  if (prototype) {
    const specimen = views.of(prototype, []);
    for (const key of methodsOf(prototype).keys()) Reflect.get(specimen, key);
    specimens.set(view, specimen);
  }
  return view as T;
}
