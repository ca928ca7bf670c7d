import { isDeepStrictEqual } from 'node:util';
import { isDate, isMap, isSet } from '../foundation/built-ins.js';
import { isPlainObject } from '../foundation/type-checks.js';

/**
 * A deep copy that uses this realm's Array, Object, Set, Map and Date. `ancestors` detects cycles.
 */
function copyIntoThisRealm(value: unknown, ancestors: readonly unknown[]): unknown {
  if (ancestors.includes(value)) return value;
  const inner = (member: unknown): unknown => copyIntoThisRealm(member, [...ancestors, value]);
  if (isDate(value)) return new Date(value.getTime());
  if (Array.isArray(value)) return Array.from(value, inner);
  if (isSet(value)) return new Set(Array.from(value, inner));
  if (isMap(value)) return new Map(Array.from(value, inner) as [unknown, unknown][]);
  return isPlainObject(value) ? Object.fromEntries(inner(Object.entries(value)) as []) : value;
}

/**
 * Strict deep equality, except that it ignores realms. Under Jest, an array made by Node has
 * another prototype than one made in the test's sandbox.
 */
export function areEqual(a: unknown, b: unknown): boolean {
  if (isDeepStrictEqual(a, b)) return true;
  const isForeign = (value: unknown): boolean => hasObjectOfOtherRealm(value, []);
  return (
    (isForeign(a) || isForeign(b)) &&
    isDeepStrictEqual(copyIntoThisRealm(a, []), copyIntoThisRealm(b, []))
  );
}

function hasObjectOfOtherRealm(value: unknown, ancestors: readonly unknown[]): boolean {
  if (typeof value !== 'object' || value === null || ancestors.includes(value)) return false;
  if (!(value instanceof Object)) return Object.getPrototypeOf(value) !== null;
  const members = isSet(value) || isMap(value) ? [...value] : Object.values(value);
  return members.some((member) => hasObjectOfOtherRealm(member, [...ancestors, value]));
}
