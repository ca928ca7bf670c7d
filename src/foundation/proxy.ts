import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { entryOf } from './maps.js';

/** A function that can be called with any arguments. */
export type AnyFunction = (...args: unknown[]) => unknown;

/** Makes `console.log`, which bypasses a Proxy's traps, print what the proxy shows. */
const PRINTABLE = {
  [inspect.custom](this: object): object {
    // Getters are not run, since one may be denied.
    const members = Object.getOwnPropertyDescriptors(this);
    return Object.defineProperties(Array.isArray(this) ? [] : {}, members);
  },
};

/**
 * An empty object or function for the Proxy to wrap. The language does not let a Proxy that wraps a
 * frozen object, or a module, show members that differ from the real ones.
 */
function blankFor(target: object): object {
  if (typeof target !== 'function')
    return Object.setPrototypeOf(Array.isArray(target) ? [] : {}, PRINTABLE) as object;
  const own = Object.getOwnPropertyDescriptor(target, 'prototype');
  return own?.configurable === false && !own.enumerable
    ? function () {}
    : function () {}.bind(null);
}

/**
 * Makes a proxy for `target`. A subclass says what the proxy shows for the target's methods and
 * fields. Every way to read a member, even `Object.getOwnPropertyDescriptor`, goes through `read`.
 * Every way to change one goes through `write`.
 */
export abstract class ProxyPolicy<T extends object = object> {
  readonly proxy: T;
  private readonly remembered = new Map<PropertyKey, { member: object; shown: unknown }>();

  constructor(protected readonly target: T) {
    // The handler is not `this`, whose fields include the target: `console.log('%o', proxy)` prints
    // the fields of a handler.
    this.proxy = new Proxy(blankFor(target), {
      get: (_, key) => this.read(key),
      has: (_, key) => this.has(key),
      ownKeys: () => Reflect.ownKeys(target),
      getOwnPropertyDescriptor: (blank, key) => this.describe(blank, key),
      set: (_, key, value) => this.write(key, value, (given) => Reflect.set(target, key, given)),
      deleteProperty: (_, key) =>
        this.write(key, undefined, () => Reflect.deleteProperty(target, key)),
      defineProperty: (_, key, member) =>
        this.write(key, member.value, () => Reflect.defineProperty(target, key, member)),
      getPrototypeOf: () => Reflect.getPrototypeOf(target),
      apply: (_, self, args) => this.call?.(self, args),
      construct: (_, args, newTarget) =>
        this.construct?.(args, newTarget === this.proxy ? target : newTarget) ?? {},
    }) as T;
  }

  /**
   * What to show for one of the target's methods. It is asked once, unless the method is replaced.
   */
  protected abstract method(method: AnyFunction, key: PropertyKey): unknown;

  /**
   * What to show for a member that is not a function. Without this, the member is shown as it is.
   */
  protected field?(value: unknown, key: PropertyKey): unknown;

  /** Handles a call of the proxy itself. Without this, the call does nothing. */
  protected call?(self: unknown, args: unknown[]): unknown;

  /** Handles `new` on the proxy. `newTarget` is the target, or else a subclass of the proxy. */
  protected construct?(args: unknown[], newTarget: object): object;

  protected read(key: PropertyKey): unknown {
    const member: unknown = Reflect.get(this.target, key);
    if (typeof member !== 'function') return this.field ? this.field(member, key) : member;
    return (
      languageMethod(this.target, key, member) ??
      this.remember(key, member, () => this.method(member as AnyFunction, key))
    );
  }

  protected write(_key: PropertyKey, value: unknown, change: (value: unknown) => boolean): boolean {
    return change(value);
  }

  protected has(key: PropertyKey): boolean {
    return Reflect.has(this.target, key);
  }

  /**
   * Calls `make` once for as long as `key` holds the same member, so that `proxy.a === proxy.a`.
   */
  protected remember(key: PropertyKey, member: object, make: () => unknown): unknown {
    const entry = this.remembered.get(key);
    if (entry?.member === member) return entry.shown;
    const shown = make();
    this.remembered.set(key, { member, shown });
    return shown;
  }

  /**
   * The proxy, if a method has returned the target, as in `query.sort().limit()`. Any other result
   * goes through `otherwise`.
   */
  protected keepChaining(result: unknown, otherwise: (result: unknown) => unknown): unknown {
    return result === this.target ? this.proxy : otherwise(result);
  }

  private describe(blank: object, key: PropertyKey): PropertyDescriptor | undefined {
    const own = Reflect.getOwnPropertyDescriptor(this.target, key);
    if (!own) return undefined;
    const access =
      'value' in own ? { value: this.read(key), writable: true } : { get: () => this.read(key) };
    // A Proxy may not call a function's `prototype`, or an array's `length`, configurable.
    const isFixed = Reflect.getOwnPropertyDescriptor(blank, key)?.configurable === false;
    return { ...access, enumerable: own.enumerable, configurable: !isFixed };
  }
}

/** Whether this is the name of a method by which a Promise takes its callbacks. */
export function isPromiseMethod(key: PropertyKey): boolean {
  return key === 'then' || key === 'catch' || key === 'finally';
}

/** Whether this is `Object.prototype` or `Function.prototype`. */
export function isLanguagePrototype(holder: object): boolean {
  const parent: unknown = Object.getPrototypeOf(holder);
  // Recognized by their members and not by identity, since a test runner's sandbox has its own
  // `Object` and `Function`.
  if (typeof holder === 'function')
    return typeof parent !== 'function' && Object.hasOwn(holder, 'apply');
  return parent === null && Object.hasOwn(holder, 'isPrototypeOf');
}

/**
 * If `member` is a method that the language gives every object or function, such as `toString` or
 * `call`, returns the function that a proxy shows for it. Such a method needs no wrapper: when it is
 * called on the proxy, it cannot reach the target.
 */
function languageMethod(target: object, key: PropertyKey, member: object): object | undefined {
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

/** Replaces one argument of a call, or returns it as it is. */
export type ArgumentMapper = (argument: unknown) => unknown;

/**
 * Returns a mapper that replaces a callback with a proxy whose calls go through `around`. A
 * callback always gets the same proxy, so that `off` removes what `on` added.
 */
export function callbacksThrough(
  around: (callback: AnyFunction, self: unknown, args: unknown[]) => unknown,
): ArgumentMapper {
  const proxies = new WeakMap<object, AnyFunction>();
  const proxyOf = (fn: AnyFunction): AnyFunction =>
    new Proxy(fn, {
      apply: around,
      // An EventEmitter reads `listener` to find the original function behind a wrapper.
      get: (_, key): unknown => Reflect.get(fn, key) ?? (key === 'listener' ? fn : undefined),
    });
  return (argument) => {
    if (typeof argument !== 'function' || isClass(argument)) return argument;
    return entryOf(proxies, argument, () => proxyOf(argument as AnyFunction));
  };
}

/**
 * Maps the arguments of a call of `target[key]`, unless the call removes a listener that was added
 * directly to the target. The emitter would not find that listener by its proxy.
 */
export function mapArguments(
  target: object,
  key: PropertyKey,
  args: unknown[],
  mapper: ArgumentMapper,
): unknown[] {
  const removesDirectListener =
    (key === 'off' || key === 'removeListener') &&
    target instanceof EventEmitter &&
    (target.listeners(args[0] as string) as unknown[]).includes(args[1]);
  return removesDirectListener ? args : args.map(mapper);
}

/** Whether a function is meant for `new`: it is a class, or its `prototype` has methods. */
export function isClass(fn: object): boolean {
  const own = Reflect.getOwnPropertyDescriptor(fn, 'prototype');
  if (typeof own?.value !== 'object' || own.value === null) return false;
  return own.writable === false || Reflect.ownKeys(own.value as object).length > 1;
}
