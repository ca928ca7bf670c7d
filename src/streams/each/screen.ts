// A rule such as `(doc) => !doc.sealed` grants whatever has no `sealed`: a list of documents, a
// Promise of one, a stream of them. So a rule is not trusted with a value that only holds others.
import { EventEmitter } from 'node:events';
import { isObservable } from 'rxjs';
import { ConfigurationError } from '../../foundation/errors.js';
import { typeOf } from '../../foundation/validate.js';

/** Throws for a value that a check must not take for one element. */
export type Screen = (value: unknown) => void;

/** The members by which a value says that it holds others. */
interface Protocols {
  readonly then?: unknown;
  readonly [Symbol.iterator]?: unknown;
  readonly [Symbol.asyncIterator]?: unknown;
}

/**
 * Whether an object is a collection or a stream. Bytes are one value, and a request or a socket has
 * fields of its own to judge.
 */
export function holdsElements(value: Protocols): boolean {
  if (value[Symbol.iterator] !== undefined) return !ArrayBuffer.isView(value);
  if (value[Symbol.asyncIterator] !== undefined) return !(value instanceof EventEmitter);
  return value.constructor !== Object && 'subscribe' in value && isObservable(value);
}

/** Refuses a thenable. With `fix`, which says what to write, it refuses a collection or a stream too. */
export function screenFor(check: string, fix?: string): Screen {
  return (value) => {
    if (typeof value !== 'object' || value === null) return;
    if (typeof (value as Protocols).then === 'function') {
      const awaitIt = 'Await it first: a list with Promise.all(list), a stream with concatMap.';
      throw new ConfigurationError(check, 'a Promise or another thenable to judge', awaitIt);
    }
    if (fix === undefined || !holdsElements(value)) return;
    const sort = Array.isArray(value) ? typeOf(value) : 'a collection or a stream';
    throw new ConfigurationError(check, `${sort} to judge as one element`, fix);
  };
}

/** Screens a Map, whose members are `[key, value]` entries. A rule takes those apart itself. */
export function screenEntries(check: string, map: ReadonlyMap<unknown, unknown>): void {
  map.forEach(screenFor(check));
}
