import { processWide } from '../foundation/process-wide.js';
import { isPlainPromise } from '../foundation/shapes.js';
import { refuse } from '../foundation/validate.js';
import type { Rule } from '../rules/rule.js';
import type { Override } from './decorators.js';
import { enforcedAt } from './inheritance.js';
import { chainOf, labelOf, methodNames, methodsOf, prototypeOfClass } from './registry.js';
import type { Class } from './seal.js';
import { copyMetadata } from '../methods/metadata.js';
import type { MethodCheck, MethodRules } from '../methods/plan.js';
import { readTable, type Returns, type TableRules } from './table.js';
import { kindOf, wrap, type Method } from '../methods/wrap.js';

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
  | (Partial<Record<MethodCheck, AnyRule | ({ rule: AnyRule } & Record<string, unknown>)>> & {
      returns?: Returns;
    });

type Entries<T> = {
  [K in keyof T]?: T[K] extends (...args: infer Args) => infer Result
    ? TableEntry<Args, Result, T>
    : never;
};

/** Rules by method name, or by a pattern in which `*` stands for any characters. */
export type RuleTable<T = unknown> = Entries<T> &
  (T extends abstract new (...args: never[]) => infer Instance ? Entries<Instance> : unknown) &
  Record<`${string}*${string}`, PatternEntry>;

/** For each secured class, a facade that stands for its instances in reports. */
export const specimens = processWide('specimens', () => new WeakMap<object, object>());

function facadeOf(target: object, rulesFor: (key: PropertyKey) => TableRules): object {
  const wrappers = new Map<PropertyKey, { found: unknown; wrapper: Method }>();
  // A fluent method returns `this`, which must not hand out the unguarded object.
  const hide = (value: unknown): unknown => (value === target ? facade : value);

  const guard = (key: PropertyKey, found: Method): Method => {
    const original = (...args: unknown[]): unknown => {
      const result: unknown = Reflect.apply(found, target, args);
      return isPlainPromise(result) ? result.then(hide) : hide(result);
    };
    Object.defineProperty(original, 'length', { value: found.length });
    const { declarations, kind } = rulesFor(key);
    const method = labelOf(target, key);
    const beneath = enforcedAt(target, key, found);
    return wrap(
      { original, method, kind: kindOf(found) ?? kind, declarations, beneath, target },
      found,
    );
  };

  const get = (key: PropertyKey): unknown => {
    const found: unknown = Reflect.get(target, key);
    const isMethod = typeof found === 'function' && key !== 'constructor';
    if (!isMethod || !chainOf(target).some((holder) => Object.hasOwn(holder, key)))
      return hide(found);
    const known = wrappers.get(key);
    if (known?.found === found) return known.wrapper;
    const wrapper = guard(key, found as Method);
    wrappers.set(key, { found, wrapper });
    return wrapper;
  };

  // The Proxy stands on a blank, since it may not differ from a frozen object or a module.
  const blank: object = typeof target === 'function' ? function () {}.bind(null) : {};
  const facade: object = new Proxy(blank, {
    get: (_, key) => get(key),
    set: (_, key, value) => Reflect.set(target, key, value),
    has: (_, key) => Reflect.has(target, key),
    ownKeys: () => Reflect.ownKeys(target),
    deleteProperty: (_, key) => Reflect.deleteProperty(target, key),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(target, key, descriptor),
    getPrototypeOf: () => Reflect.getPrototypeOf(target),
    getOwnPropertyDescriptor(_, key) {
      const own = Reflect.getOwnPropertyDescriptor(target, key);
      if (!own) return undefined;
      const access = 'value' in own ? { value: get(key), writable: true } : { get: () => get(key) };
      return { ...access, enumerable: own.enumerable, configurable: true };
    },
    apply: () => refuse('secureObject target', target, 'To guard a function, use secure().'),
    construct: (_, args, newTarget) =>
      facadeOf(
        Reflect.construct(
          target as Class,
          args,
          newTarget === facade ? (target as Class) : newTarget,
        ) as object,
        rulesFor,
      ),
  });
  copyMetadata(target, facade);
  return facade;
}

/**
 * Returns a guarded view of an object, a module or a class; the target itself is not changed.
 * A method that no entry matches is denied.
 */
export function secureObject<T extends object>(target: T, table: NoInfer<RuleTable<T>>): T {
  if (Object(target) !== target)
    refuse('secureObject target', target, 'Pass an object, a module or a class.');
  const prototype = prototypeOfClass(target);
  const instanceMethods = prototype ? [...methodsOf(prototype).keys()] : [];
  const rulesFor = readTable(table, [...methodNames(target), ...instanceMethods]);
  const facade = facadeOf(target, rulesFor);
  // Wrapping every method now brings a table's mistakes out at start-up.
  for (const key of methodNames(target)) Reflect.get(facade, key);
  if (prototype) {
    const specimen = facadeOf(prototype, rulesFor);
    for (const key of instanceMethods) Reflect.get(specimen, key);
    specimens.set(facade, specimen);
  }
  return facade as T;
}
