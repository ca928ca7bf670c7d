// A filter function runs for every element, since it may read the clock. It nearly always gives the
// same filter again, and comparing that with a snapshot of the last one is much quicker than
// parsing it.
import { isDate, isSet } from '../foundation/built-ins.js';
import { idType, isBsonId, type BsonId } from '../rules/conditions/operands.js';

/**
 * What a value held. That of a primitive is the primitive, and that of an object is its keys and
 * their snapshots in turn, in one list. Any other value has a test.
 */
export type Snapshot = unknown;

type Test = (value: unknown) => boolean;

const isPrimitive = (value: unknown): boolean => typeof value !== 'object' || value === null;

/** Records what a valid filter holds now, so that a later change to it shows. */
export function snapshotOf(given: unknown): Snapshot {
  if (isPrimitive(given)) return given;
  if (isDate(given)) {
    const time = given.getTime();
    return (value: unknown) => isDate(value) && value.getTime() === time;
  }
  if (isBsonId(given)) {
    const [type, text] = [idType(given), given.toHexString()];
    return (value: unknown) => idType(value) === type && (value as BsonId).toHexString() === text;
  }
  if (Array.isArray(given) || isSet(given)) return ofList(given);
  return Object.entries(given as object).flatMap(([key, field]) => [key, snapshotOf(field)]);
}

/** Whether a value holds exactly what another did when the snapshot was taken. */
export function isUnchanged(value: unknown, snapshot: Snapshot): boolean {
  if (typeof snapshot === 'function') return (snapshot as Test)(value);
  if (!Array.isArray(snapshot)) return Object.is(value, snapshot);
  if ((value as object | null | undefined)?.constructor !== Object) return false;
  let index = 0;
  for (const key in value as object) {
    const field = (value as Record<string, unknown>)[key];
    if (key !== snapshot[index++]) return false;
    const before: Snapshot = snapshot[index++];
    if (!Object.is(field, before) && !isUnchanged(field, before)) return false;
  }
  return index === snapshot.length;
}

function ofList(given: Iterable<unknown>): Test {
  const items = [...given].map(snapshotOf);
  // Any other list can be changed in place, which only a look at each item shows.
  const cannotChange = Array.isArray(given) && Object.isFrozen(given) && given.every(isPrimitive);
  return (value) => {
    if (cannotChange && value === given) return true;
    const list = Array.isArray(value) ? value : isSet(value) && [...value];
    if (!list || list.length !== items.length) return false;
    for (let index = 0; index < items.length; index++) {
      const item: unknown = list[index];
      if (!Object.is(item, items[index]) && !isUnchanged(item, items[index])) return false;
    }
    return true;
  };
}
