import { isDate, isMap, isPromise, isSet } from '../../internals.js';

/** Data that survives JSON unchanged. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** Warns that some data from the program is not sent to the engine. */
export type WarnNotSent = (what: string, fix: string) => void;

/**
 * Throws if the text has half of a surrogate pair, over which an engine would reject the whole
 * request.
 */
export function requireWellFormed(what: string, text: string): string {
  if (!/\p{Cs}/u.test(text)) return text;
  throw new TypeError(`${what} holds half of a character, as slice can leave of an emoji.`);
}

const gettersByClass = new WeakMap<object, string[]>();

function inheritedGetters(value: object): string[] {
  const parent = Object.getPrototypeOf(value) as object | null;
  if (!parent || Array.isArray(value) || Object.getPrototypeOf(parent) === null) return [];
  let getters = gettersByClass.get(parent);
  if (!getters) {
    const own = Object.entries(Object.getOwnPropertyDescriptors(parent));
    getters = [
      ...own.flatMap(([key, member]) => ('get' in member ? [key] : [])),
      ...inheritedGetters(parent),
    ];
    gettersByClass.set(parent, getters);
  }
  return getters;
}

/**
 * Converts to JSON data, without the `undefined` values that engine clients cannot encode. If JSON
 * would silently lose a value, it throws (a Map, NaN) or warns (a function, a class's getter).
 */
export function toJson(value: object, warnNotSent: WarnNotSent): Record<string, Json> {
  const fix = 'Give plain data.';
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
    requireWellFormed('A name in the attributes or context', key);
    if (typeof item === 'string')
      return requireWellFormed('A text in the attributes or context', item);
    if (typeof item === 'bigint')
      throw new TypeError('JSON has no bigint: send a string or a number.');
    if (isSet(item)) return [...item];
    const isInvalidDate = item === null && isDate(this[key]);
    const isInvalidNumber = typeof item === 'number' && !Number.isFinite(item);
    if (isMap(item) || isPromise(item) || isInvalidNumber || isInvalidDate) {
      throw new TypeError(
        'Attributes and context must be plain data: no Map, Promise, NaN, Infinity or invalid Date.',
      );
    }
    if (typeof item === 'function' || typeof item === 'symbol') {
      warnNotSent(`a ${typeof item} in the attributes or context`, fix);
    } else if (typeof item === 'object' && item !== null) {
      for (const getter of inheritedGetters(item))
        warnNotSent(`the getter "${getter}" of a class`, fix);
    }
    return item;
  });
  return JSON.parse(text) as Record<string, Json>;
}
