import { types } from 'node:util';
import { typeOf } from '../foundation/validate.js';
import { Fault } from './mistake.js';
import { equal, isNothing } from './operators.js';

/** How many items a string, array, Set or Map has. Undefined for any other value. */
export function sizeOf(value: unknown): number | undefined {
  if (typeof value === 'string' || Array.isArray(value)) return value.length;
  if (value instanceof Set || value instanceof Map) return value.size;
  return types.isTypedArray(value) ? value.length : undefined;
}

/** What selection and projection go through. A Map gives `{ key, value }` entries. */
export function itemsOf(value: unknown): unknown[] {
  if (Array.isArray(value) || value instanceof Set) return [...(value as Iterable<unknown>)];
  if (value instanceof Map)
    return [...(value as Map<unknown, unknown>)].map(([key, item]) => ({ key, value: item }));
  throw new Fault(`a list, Set or Map is needed, not ${typeOf(value)}`);
}

function stringOf(value: unknown): string {
  if (typeof value === 'string') return value;
  throw new Fault(`a string is needed, not ${typeOf(value)}`);
}

function mapOf(value: unknown): Map<unknown, unknown> {
  if (value instanceof Map) return value;
  throw new Fault(`a Map is needed, not ${typeOf(value)}`);
}

function requireSize(value: unknown): number {
  const size = sizeOf(value);
  if (size === undefined) throw new Fault(`${typeOf(value)} has no size`);
  return size;
}

function contains(target: unknown, wanted: unknown): boolean {
  if (target instanceof Map) throw new Fault('a Map has containsKey(), not contains()');
  if (typeof target === 'string') return !isNothing(wanted) && target.includes(stringOf(wanted));
  return itemsOf(target).some((item) => equal(item, wanted));
}

/** The only methods of strings and collections. None changes its target, which comes first. */
export const USUAL_METHODS = new Map<string, (...values: unknown[]) => unknown>([
  ['size', requireSize],
  ['length', requireSize],
  ['isEmpty', (target) => requireSize(target) === 0],
  ['contains', contains],
  ['equals', equal],
  ['containsKey', (target, key) => !isNothing(key) && mapOf(target).has(key)],
  ['get', (target, key) => (isNothing(key) ? undefined : mapOf(target).get(key))],
  ['startsWith', (target, start) => stringOf(target).startsWith(stringOf(start))],
  ['endsWith', (target, end) => stringOf(target).endsWith(stringOf(end))],
  ['toLowerCase', (target) => stringOf(target).toLowerCase()],
  ['toUpperCase', (target) => stringOf(target).toUpperCase()],
]);
