import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';

/** Makes `console.log`, which looks behind a Proxy, show what the view does. */
const PRINTABLE = {
  [inspect.custom](this: object): object {
    return { ...this };
  },
};

/** A Proxy may not differ from a frozen object or a module, so a view stands on a blank. */
function blankFor(target: object): object {
  if (typeof target !== 'function') return Object.create(PRINTABLE) as object;
  const own = Object.getOwnPropertyDescriptor(target, 'prototype');
  return own?.configurable === false && !own.enumerable
    ? function () {}
    : function () {}.bind(null);
}

/**
 * An object that stands for `target`, except that every read, by whatever route, goes through
 * `read`. It can be called or constructed only through `traps`.
 */
export function proxyOf<T extends object>(
  target: T,
  read: (key: PropertyKey) => unknown,
  traps: ProxyHandler<object> = {},
): T {
  return new Proxy(blankFor(target), {
    get: (_, key) => read(key),
    set: (_, key, value) => Reflect.set(target, key, value),
    has: (_, key) => Reflect.has(target, key),
    ownKeys: () => Reflect.ownKeys(target),
    deleteProperty: (_, key) => Reflect.deleteProperty(target, key),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(target, key, descriptor),
    getPrototypeOf: () => Reflect.getPrototypeOf(target),
    getOwnPropertyDescriptor(blank, key) {
      const own = Reflect.getOwnPropertyDescriptor(target, key);
      if (!own) return undefined;
      const access =
        'value' in own ? { value: read(key), writable: true } : { get: () => read(key) };
      const fixed = key === 'prototype' && Object.hasOwn(blank, key);
      return { ...access, enumerable: own.enumerable, configurable: !fixed };
    },
    ...traps,
  }) as T;
}

/** Whether this is `Object.prototype` or `Function.prototype`. */
export function isLanguagePrototype(holder: object): boolean {
  const parent: unknown = Object.getPrototypeOf(holder);
  // Told by shape, since a test runner's sandbox has an Object and a Function of its own.
  if (typeof holder === 'function')
    return typeof parent !== 'function' && Object.hasOwn(holder, 'apply');
  return parent === null && Object.hasOwn(holder, 'isPrototypeOf');
}

/**
 * If `member` is something that the language gives every object or function, such as `toString` or
 * `call`, what a view shows in its place. Called on the view, none of these can reach the target.
 */
export function languageMember(
  target: object,
  key: PropertyKey,
  member: object,
): object | undefined {
  if (key === 'constructor') return member;
  if (!(key in Function.prototype)) return undefined;
  let holder: object | null = target;
  while (holder && !Object.hasOwn(holder, key))
    holder = Object.getPrototypeOf(holder) as object | null;
  if (!holder) return undefined;
  // A secured function has a `bind` of its own, which would bind the target.
  if (key === 'bind' && holder === target && typeof target === 'function' && !isClass(target)) {
    return Reflect.get(Function.prototype, 'bind') as object;
  }
  const { value } = Object.getOwnPropertyDescriptor(holder, key) as { value?: unknown };
  return value === member && isLanguagePrototype(holder) ? member : undefined;
}

/** Remembers what `make` gave for a key, for as long as the member under it stays the same. */
export function memberCache(): <R>(key: PropertyKey, member: object, make: () => R) => R {
  const known = new Map<PropertyKey, { member: object; made: unknown }>();
  return <R>(key: PropertyKey, member: object, make: () => R): R => {
    const entry = known.get(key);
    if (entry?.member === member) return entry.made as R;
    const made = make();
    known.set(key, { member, made });
    return made;
  };
}

type Callback = (...args: unknown[]) => unknown;

/**
 * Gives a function that swaps a callback for one that is called through `around`, and leaves other
 * arguments alone. One callback always gets the same stand-in, so that it can be removed again.
 */
export function callbacksThrough(
  around: (callback: Callback, self: unknown, args: unknown[]) => unknown,
): (argument: unknown) => unknown {
  const standIns = new WeakMap<object, Callback>();
  return (argument) => {
    if (typeof argument !== 'function' || isClass(argument)) return argument;
    let standIn = standIns.get(argument);
    if (!standIn) {
      standIn = new Proxy(argument as Callback, {
        apply: around,
        // An EventEmitter looks here for the listener that a wrapper stands for.
        get: (callback, key): unknown =>
          Reflect.get(callback, key) ?? (key === 'listener' ? callback : undefined),
      });
      standIns.set(argument, standIn);
    }
    return standIn;
  };
}

/** Whether a call removes a listener that the emitter knows as itself, and not by a stand-in. */
export function removesOwnListener(
  holder: object,
  key: PropertyKey,
  [event, listener]: unknown[],
): boolean {
  if ((key !== 'off' && key !== 'removeListener') || !(holder instanceof EventEmitter))
    return false;
  return (holder.listeners(event as string) as unknown[]).includes(listener);
}

/** Whether a function is meant for `new`: written as a class, or given methods the old way. */
export function isClass(fn: object): boolean {
  const own = Reflect.getOwnPropertyDescriptor(fn, 'prototype');
  if (typeof own?.value !== 'object' || own.value === null) return false;
  return own.writable === false || Reflect.ownKeys(own.value as object).length > 1;
}
