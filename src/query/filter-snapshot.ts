// A filter function runs for every element, since it may read the clock. It nearly always gives the
// same filter again, and comparing that with a snapshot of the last one is much quicker than
// parsing it.
import { isDate, isSet } from '../foundation/built-ins.js';
import { idType, isBsonId } from '../rules/conditions/operands.js';

/** A copy of an object, a list, a date or an id in a filter. Any other value is its own snapshot. */
class Copy {
  constructor(
    readonly kind: 'object' | 'list' | 'date' | 'id',
    readonly values: readonly unknown[],
    readonly keys: readonly string[] = [],
  ) {}
}

/** Records what a valid filter holds now, so that a later change to it shows. */
export function snapshotOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (isDate(value)) return new Copy('date', [value.getTime()]);
  if (isBsonId(value)) return new Copy('id', [idType(value), value.toHexString()]);
  if (Array.isArray(value) || isSet(value)) return new Copy('list', Array.from(value, snapshotOf));
  return new Copy('object', Object.values(value).map(snapshotOf), Object.keys(value));
}

/**
 * Whether a filter's snapshot holds only strings, numbers and the like, with no list, date or test.
 */
export function isFlat(snapshot: unknown): boolean {
  return snapshot instanceof Copy && !snapshot.values.some((value) => value instanceof Copy);
}

/** Whether a value holds exactly what its snapshot does. */
export function matchesSnapshot(value: unknown, snapshot: unknown): boolean {
  if (typeof value !== 'object' || value === null) return value === snapshot;
  if (!(snapshot instanceof Copy)) return false;
  const { kind, keys, values } = snapshot;
  let index = 0;
  if (kind === 'date') return isDate(value) && value.getTime() === values[0];
  if (kind === 'id')
    return isBsonId(value) && idType(value) === values[0] && value.toHexString() === values[1];
  if (kind === 'list') {
    if (!Array.isArray(value) && !isSet(value)) return false;
    for (const item of value) if (!matchesSnapshot(item, values[index++])) return false;
  } else {
    if (value.constructor !== Object) return false;
    for (const key in value) {
      const field = (value as Record<string, unknown>)[key];
      if (key !== keys[index] || !matchesSnapshot(field, values[index++])) return false;
    }
  }
  return index === values.length;
}
