import type { OpenShape } from '../../streams/fields/types.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';
import type { MethodCheck, MethodRules } from '../plan.js';
import type { Rule } from '../../rules/rule.js';
import type { Override } from './decorators.js';
import { methodNames, prototypeOfClass } from './members.js';
import { ObjectProxies } from './object-proxies.js';
import { Table, type Returns } from './table.js';

/** A method's entry in a table: its `preAuthorize` rule, several checks, or no check at all. */
type TableEntry<Args extends readonly unknown[], Result, This> =
  | 'public'
  | Rule<Args, Args, This>
  | (MethodRules<Args, Result, This, Override> & {
      /** What a plain function returns. Without it the method is checked at the call. */
      returns?: Returns;
    });

/** A pattern matches methods with different signatures, so it takes a rule for any subject. */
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
    : PatternEntry;
};

/**
 * Rules by method name, or by a pattern in which `*` stands for any characters and `.` enters a
 * namespace. `'()'` is a call of the object itself.
 */
export type RuleTable<T = unknown> = Entries<T> &
  (T extends abstract new (...args: never[]) => infer Instance ? Entries<Instance> : unknown) &
  Partial<Record<'()', PatternEntry>> &
  Record<`${string}*${string}`, PatternEntry> &
  Record<`${string}.${string}`, PatternEntry>;

/**
 * For each secured class, a proxy for its prototype, from which `rulesOf` and `assertSecured` read
 * the instance methods.
 */
export const prototypeProxies = processWide(
  'prototype proxies',
  () => new WeakMap<object, object>(),
);

/**
 * Returns a guarded proxy of an object, a module or a class; the target itself is not changed.
 * A call, a getter or a write that no entry matches is denied, at any depth. Granting a method
 * grants all that its result can do.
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
  const proxies = new ObjectProxies(target, new Table(table, target));
  const proxy = proxies.create(target, []);
  // Reading a method wraps it. Reading them all now reports a table's mistakes at start-up.
  for (const key of Reflect.ownKeys(target)) {
    const { value } = Object.getOwnPropertyDescriptor(target, key) as { value?: unknown };
    if (typeof value === 'function') Reflect.get(proxy, key);
  }
  for (const key of methodNames(target)) Reflect.get(proxy, key);
  const prototype = prototypeOfClass(target);
  if (prototype) {
    const prototypeProxy = proxies.create(prototype, []);
    for (const key of methodNames(prototype)) Reflect.get(prototypeProxy, key);
    prototypeProxies.set(proxy, prototypeProxy);
  }
  return proxy as T;
}
