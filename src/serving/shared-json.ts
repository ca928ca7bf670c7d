// When one event goes to many clients, they need its JSON one after another. The last text is used
// again for a value whose content is the same. Identity would not do: a program may change an object
// between two clients, and a getter may answer each user differently.
import { afterMicrotasks } from '../foundation/clock.js';

/** Shorter JSON is as quickly written as compared. */
const MIN_LENGTH = 256;
const [ARRAY, OBJECT, END] = [Symbol('['), Symbol('{'), Symbol('end')];

/** A value's brackets, keys and scalars, in order. The first walk lists them; later ones compare. */
class Tokens {
  private readonly list: unknown[] = [];
  private index = 0;
  private isListing = true;

  /** Whether the value has the listed tokens. It is false for anything but plain data and dates. */
  match(value: unknown): boolean {
    this.index = 0;
    const isSame = this.walk(value);
    this.isListing = false;
    return isSame;
  }

  private next(token: unknown): boolean {
    if (this.isListing) this.list.push(token);
    return token === this.list[this.index++];
  }

  private walk(value: unknown): boolean {
    if (typeof value !== 'object' || value === null)
      return typeof value !== 'function' && this.next(value);
    const object = value as Record<string, unknown>;
    if (object.toJSON) return value instanceof Date && this.next(value.toJSON());
    if (Array.isArray(value)) {
      if (!this.next(ARRAY)) return false;
      for (const item of value) if (!this.walk(item)) return false;
    } else {
      if (value.constructor !== Object || !this.next(OBJECT)) return false;
      // V8 makes this form of loop much faster than one over `Object.keys`.
      for (const key in object) {
        if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
        if (!this.next(key) || !this.walk(object[key])) return false;
      }
    }
    return this.next(END);
  }
}

let lastText: string | undefined;
/** The tokens of `lastText`. They are listed only once two values in a row have given that text. */
let lastTokens: Tokens | undefined;

/** A value's JSON. It escapes line breaks, so a value cannot end its frame and forge another. */
export function jsonOf(value: unknown): string {
  if (lastTokens?.match(value)) return lastText as string;
  // `JSON.stringify` returns `undefined` for a value such as `undefined` or a function.
  const text = JSON.stringify(value) || 'null';
  if (text.length < MIN_LENGTH) return text;
  if (lastText === undefined) afterMicrotasks(() => (lastText = lastTokens = undefined));
  const tokens = text === lastText ? new Tokens() : undefined;
  lastTokens = tokens?.match(value) ? tokens : undefined;
  return (lastText = text);
}
