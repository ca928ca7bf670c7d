import { types } from 'node:util';
import { isMap, isSet } from '../../foundation/built-ins.js';
import { isPlainObject } from '../../foundation/type-checks.js';
import { typeOf } from '../../foundation/validate.js';
import { equal, hasKey, includes, incomparable } from './equality.js';
import { ExpressionError } from './errors.js';
import { isNullish, isScalar } from './operators.js';
import { isClaims } from './spring-objects.js';
import type { Frame } from './stages.js';

/** How many items a string, array, Set or Map has. Undefined for any other value. */
export function sizeOf(value: unknown): number | undefined {
  if (typeof value === 'string' || Array.isArray(value)) return value.length;
  if (isSet(value) || isMap(value)) return value.size;
  return types.isTypedArray(value) ? value.length : undefined;
}

/**
 * The items that selection (`.?[...]`) and projection (`.![...]`) iterate. A Map gives
 * `{ key, value }` entries.
 */
export function itemsOf(value: unknown): unknown[] {
  if (Array.isArray(value) || isSet(value)) return [...(value as Iterable<unknown>)];
  if (isMap(value)) return [...value].map(([key, item]) => ({ key, value: item }));
  throw new ExpressionError(`a list, Set or Map is needed, not ${typeOf(value)}`);
}

function stringOf(value: unknown): string {
  if (typeof value === 'string') return value;
  throw new ExpressionError(`a string is needed, not ${typeOf(value)}`);
}

/** The value as a Map. A plain object is accepted too, since that is how JSON represents a map. */
function mapOf(value: unknown): Map<unknown, unknown> {
  if (isMap(value)) return value;
  if (isPlainObject(value) || isClaims(value)) return new Map(Object.entries(value as object));
  throw new ExpressionError(`a Map is needed, not ${typeOf(value)}`);
}

function positionIn(target: string | unknown[], index: unknown, max: number): number {
  if (typeof index === 'number' && Number.isInteger(index) && index >= 0 && index <= max)
    return index;
  throw new ExpressionError(`a position is outside ${typeOf(target)}`);
}

function textOf(value: unknown): string {
  if (isScalar(value)) return String(value);
  throw new ExpressionError(
    `${typeOf(value)} has no method toString() that an expression may call`,
  );
}

function wholeNumberOf(value: unknown): number {
  if (typeof value === 'number' && Number.isSafeInteger(value)) return value;
  throw new ExpressionError(`a whole number is needed, not ${typeOf(value)}`);
}

function requireSize(value: unknown): number {
  const size = sizeOf(value);
  if (size === undefined) throw new ExpressionError(`${typeOf(value)} has no size`);
  return size;
}

function contains(target: unknown, [wanted]: unknown[], frame: Frame): boolean {
  if (isMap(target)) throw new ExpressionError('a Map has containsKey(), not contains()');
  if (typeof target !== 'string') return includes(itemsOf(target), wanted, frame);
  return isNullish(wanted) ? incomparable(frame) : target.includes(stringOf(wanted));
}

function get(target: unknown, [key]: unknown[], frame: Frame): unknown {
  if (Array.isArray(target)) return target[positionIn(target, key, target.length - 1)];
  const map = mapOf(target);
  return hasKey(map, key, frame) ? map.get(key) : undefined;
}

function substring(target: unknown, positions: unknown[]): string {
  const text = stringOf(target);
  const end = positionIn(text, positions[1] ?? text.length, text.length);
  return text.slice(positionIn(text, positions[0], end), end);
}

function equalsIgnoreCase(target: unknown, [other]: unknown[], frame: Frame): boolean {
  const text = stringOf(target).toLowerCase();
  return typeof other === 'string'
    ? text === other.toLowerCase()
    : other !== null && incomparable(frame);
}

/** A Java method, such as `size()` or `contains(x)`, implemented for JavaScript values. */
export type BuiltInMethod = (target: unknown, args: unknown[], frame: Frame) => unknown;

/** The only methods of strings, numbers and collections, each under `name/argumentCount`. */
export const BUILT_IN_METHODS = new Map<string, BuiltInMethod>([
  ['size/0', requireSize],
  ['length/0', requireSize],
  ['isEmpty/0', (target) => requireSize(target) === 0],
  ['contains/1', contains],
  [
    'containsAll/1',
    (target, [all], frame) => itemsOf(all).every((item) => includes(itemsOf(target), item, frame)),
  ],
  [
    'equals/1',
    (target, [other], frame) =>
      other === undefined ? incomparable(frame) : equal(target, other, frame),
  ],
  ['containsKey/1', (target, [key], frame) => hasKey(mapOf(target), key, frame)],
  [
    'containsValue/1',
    (target, [value], frame) => includes([...mapOf(target).values()], value, frame),
  ],
  ['keySet/0', (target) => [...mapOf(target).keys()]],
  ['values/0', (target) => [...mapOf(target).values()]],
  ['get/1', get],
  ['startsWith/1', (target, [start]) => stringOf(target).startsWith(stringOf(start))],
  ['endsWith/1', (target, [end]) => stringOf(target).endsWith(stringOf(end))],
  ['equalsIgnoreCase/1', equalsIgnoreCase],
  ['toLowerCase/0', (target) => stringOf(target).toLowerCase()],
  ['toUpperCase/0', (target) => stringOf(target).toUpperCase()],
  ['trim/0', (target) => stringOf(target).trim()],
  ['isBlank/0', (target) => stringOf(target).trim() === ''],
  ['concat/1', (target, [more]) => stringOf(target) + stringOf(more)],
  ['substring/1', substring],
  ['substring/2', substring],
  ['toString/0', textOf],
  // Java's `Enum.name()`. Here an enum's value is a string, which serves as its name.
  ['name/0', stringOf],
  ['intValue/0', wholeNumberOf],
  ['longValue/0', wholeNumberOf],
]);
