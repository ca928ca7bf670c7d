import { types } from 'node:util';
import { hasMethod, invoke, isPlainObject } from '../../foundation/type-checks.js';

/** Whether an instance may show more than its own fields, as one with getters over `#private` ones does. */
function hasGetters(instance: object): boolean {
  const prototype = Object.getPrototypeOf(instance) as object | null;
  if (!prototype || !Object.getPrototypeOf(prototype)) return false;
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some((member) => 'get' in member) || hasGetters(prototype);
}

function textOf(value: unknown, around: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'function';
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (types.isDate(value)) return `@${value.getTime()}`;
  if (around.includes(value)) throw new TypeError('It holds itself.');
  const within = [...around, value];
  const inner = (member: unknown): string => textOf(member, within);
  if (hasMethod(value, 'toJSON')) return inner(invoke(value, 'toJSON'));
  if (Symbol.iterator in value) return `[${Array.from(value as unknown[], inner).join()}]`;
  const keys = Object.keys(value).sort();
  if (!isPlainObject(value) && (keys.length === 0 || hasGetters(value))) {
    throw new TypeError('Its content is hidden.');
  }
  return `{${keys.map((key) => JSON.stringify(key) + inner(Reflect.get(value, key))).join()}}`;
}

/**
 * What a value holds now, as a text that is the same for equal data. A text, since the program may go
 * on to change the very object that was sent. `undefined` if it cannot be told.
 */
export function snapshotTextOf(value: unknown): string | undefined {
  try {
    return textOf(value, []);
  } catch {
    return undefined;
  }
}
