import { isDeepStrictEqual } from 'node:util';
import { isDate, isMap, isSet } from '../foundation/built-ins.js';
import { isPlainObject } from '../foundation/type-checks.js';

/** The same data, made of this realm's arrays, objects, collections and dates. */
function local(value: unknown, around: readonly unknown[]): unknown {
  if (around.includes(value)) return value;
  const inner = (member: unknown): unknown => local(member, [...around, value]);
  if (isDate(value)) return new Date(value.getTime());
  if (Array.isArray(value)) return Array.from(value, inner);
  if (isSet(value)) return new Set(Array.from(value, inner));
  if (isMap(value)) return new Map(Array.from(value, inner) as [unknown, unknown][]);
  return isPlainObject(value) ? Object.fromEntries(inner(Object.entries(value)) as []) : value;
}

/** Strict deep equality, except that a value may come from outside a test runner's sandbox. */
export function areEqual(a: unknown, b: unknown): boolean {
  if (isDeepStrictEqual(a, b)) return true;
  const isForeign = (value: unknown): boolean => hasForeign(value, []);
  return (isForeign(a) || isForeign(b)) && isDeepStrictEqual(local(a, []), local(b, []));
}

function hasForeign(value: unknown, around: readonly unknown[]): boolean {
  if (typeof value !== 'object' || value === null || around.includes(value)) return false;
  if (!(value instanceof Object)) return Object.getPrototypeOf(value) !== null;
  const members = isSet(value) || isMap(value) ? [...value] : Object.values(value);
  return members.some((member) => hasForeign(member, [...around, value]));
}
