// `instanceof` does not recognize a value from another realm, and under Jest every value that Node
// itself makes is from another realm. `node:util` does recognize such a value, but it is slower and
// does not see through a Proxy. So `node:util` is asked only about objects from another realm.
import { types } from 'node:util';

function isForeign(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !(value instanceof Object);
}

/** Whether the value is a Set. */
export function isSet(value: unknown): value is Set<unknown> {
  return value instanceof Set || (isForeign(value) && types.isSet(value));
}

/** Whether the value is a Map. */
export function isMap(value: unknown): value is Map<unknown, unknown> {
  return value instanceof Map || (isForeign(value) && types.isMap(value));
}

/** Whether the value is a Date. */
export function isDate(value: unknown): value is Date {
  return value instanceof Date || (isForeign(value) && types.isDate(value));
}

/** Whether the value is an Error. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || (isForeign(value) && types.isNativeError(value));
}

/** Whether the value is a Promise, and no other sort of thenable. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || (isForeign(value) && types.isPromise(value));
}
