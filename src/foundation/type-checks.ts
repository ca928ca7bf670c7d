import { types } from 'node:util';
import { isObservable, type Observable } from 'rxjs';
import { isPromise } from './built-ins.js';

/** Whether the value can have properties of its own. */
export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** Whether the value is an object literal or has no prototype. It may come from another realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return !prototype || !Object.getPrototypeOf(prototype);
}

/** Whether the value has a function under this key. */
export function hasMethod(value: unknown, key: PropertyKey): boolean {
  return isObject(value) && typeof (value as Record<PropertyKey, unknown>)[key] === 'function';
}

/** Whether the value has a function under each of these keys. */
export function hasMethods(value: unknown, ...keys: PropertyKey[]): boolean {
  return keys.every((key) => hasMethod(value, key));
}

/** Calls a method that the value is known to have. */
export function invoke(value: object, key: PropertyKey, ...args: unknown[]): unknown {
  return Reflect.apply(Reflect.get(value, key) as () => unknown, value, args);
}

/** Whether `await` would wait for the value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return hasMethod(value, 'then');
}

/**
 * Whether the value is a Promise with no extra members, such as `cancel`, that `then` would lose.
 */
export function isPlainPromise(value: unknown): value is Promise<unknown> {
  return (
    isPromise(value) &&
    (value.constructor === Promise || isPlainObject(Object.getPrototypeOf(value))) &&
    Object.keys(value).length === 0
  );
}

/** Whether the value is a thenable or an Observable. */
export function isAwaitable(value: unknown): value is PromiseLike<unknown> | Observable<unknown> {
  return isThenable(value) || isObservable(value);
}

/** Whether `for await` can read the value as a stream. */
export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return hasMethod(value, Symbol.asyncIterator);
}

/**
 * True for every thenable, collection and stream, and for a few other values. It runs for each
 * element, and spares ordinary ones the exact test.
 */
export function mayHoldOthers(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const members = value as Record<PropertyKey, unknown>;
  return (
    members.then !== undefined ||
    members[Symbol.iterator] !== undefined ||
    members[Symbol.asyncIterator] !== undefined ||
    members.subscribe !== undefined
  );
}

/** Marks a stream that this library guards. Such a stream already has an owner. */
export const GUARDED = Symbol.for('stream-authz.guarded');

/** Whether the value is a generator object: async or not, native or made by a compiler's helper. */
export function isGenerator(value: unknown): value is object {
  // `in` comes first: some proxies, such as a validated configuration, throw on an unknown key.
  return isObject(value) && 'throw' in value && hasMethods(value, 'next', 'return', 'throw');
}

/** Whether the value is a built-in whose methods only read or change its own content. */
export function isPlainData(value: object): boolean {
  return (
    Array.isArray(value) ||
    ArrayBuffer.isView(value) ||
    types.isDate(value) ||
    types.isRegExp(value) ||
    types.isPromise(value) ||
    types.isNativeError(value)
  );
}

/** The value's `Symbol.toStringTag`, which tells async functions, generators and Ix apart. */
export function tagOf(value: object): unknown {
  return Reflect.get(value, Symbol.toStringTag);
}
