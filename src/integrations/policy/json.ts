import { inheritedGetters, isDate, isMap, isPromise, isRecord, isSet } from '../../internals.js';

/** Data that survives JSON unchanged. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/**
 * Throws if the text has half of a surrogate pair,
 * over which an engine would reject the whole request.
 */
export function requireWellFormed(what: string, text: string): string {
  if (!/\p{Cs}/u.test(text)) return text;
  throw new TypeError(`${what} holds half of a character, as slice can leave of an emoji.`);
}

/** Throws if an object has a getter that is left out of `sent`, which is it or its `toJSON()`. */
function requireGettersSent(given: object, sent: object): void {
  const lost = inheritedGetters(given).find((name) => !Object.hasOwn(sent, name));
  if (lost === undefined) return;
  throw new TypeError(
    `JSON leaves out a class's getters, such as "${lost}", so no policy would see them. ` +
      'List the values in a plain object, as in { locked: doc.locked }.',
  );
}

/**
 * Converts to JSON data, without the `undefined` values that engine clients cannot encode. It throws
 * if JSON would silently lose a value, since a policy may then skip the rule that denies.
 */
export function toJson(value: object): Record<string, Json> {
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
    requireWellFormed('A name in the attributes or context', key);
    if (typeof item === 'string')
      return requireWellFormed('A text in the attributes or context', item);
    if (typeof item === 'bigint')
      throw new TypeError('JSON has no bigint: send a string or a number.');
    if (isSet(item)) return [...item];
    const isInvalidDate = item === null && isDate(this[key]);
    const isInvalidNumber = typeof item === 'number' && !Number.isFinite(item);
    const isCode = typeof item === 'function' || typeof item === 'symbol';
    if (isMap(item) || isPromise(item) || isCode || isInvalidNumber || isInvalidDate) {
      throw new TypeError(
        `Attributes and context must be plain data, which "${key}" is not: ` +
          'no Map, Promise, function, symbol, NaN, Infinity or invalid Date.',
      );
    }
    if (isRecord(item)) requireGettersSent(this[key] as object, item);
    return item;
  });
  return JSON.parse(text) as Record<string, Json>;
}
