import { createHash, randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { hasMethod, invoke, isPlainObject } from '../../foundation/type-checks.js';
import { inheritedGetters } from './inherited-getters.js';

function textOf(value: unknown, ancestors: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'function';
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (types.isDate(value)) return `@${value.getTime()}`;
  if (ancestors.includes(value)) throw new TypeError('It holds itself.');
  const path = [...ancestors, value];
  const inner = (member: unknown): string => textOf(member, path);
  if (hasMethod(value, 'toJSON')) return inner(invoke(value, 'toJSON'));
  if (Symbol.iterator in value) return `[${Array.from(value as unknown[], inner).join()}]`;
  const keys = Object.keys(value).sort();
  // An instance with getters, or with no fields of its own, may keep its data in `#private` fields.
  if (!isPlainObject(value) && (keys.length === 0 || inheritedGetters(value).length > 0)) {
    throw new TypeError('Its content is hidden.');
  }
  return `{${keys.map((key) => JSON.stringify(key) + inner(Reflect.get(value, key))).join()}}`;
}

/** A digest has only 48 bits. The salt keeps anyone from searching for two values with the same one. */
let salt: string | undefined;

/**
 * A digest of a value's current content, which is the same for equal data. The view keeps the digest
 * and not the object, since the program may change the object after it was sent. Returns
 * `undefined` if the content cannot be read in full, as with a cycle or `#private` fields.
 *
 * Nothing is cached, even for an object that many entities share: with a digest from before a change
 * to that object, the view would take the client's old value for the current one.
 */
export function digestOf(value: unknown): number | undefined {
  salt ??= randomUUID();
  try {
    return createHash('sha256')
      .update(salt + textOf(value, []))
      .digest()
      .readUIntBE(0, 6);
  } catch {
    return undefined;
  }
}
