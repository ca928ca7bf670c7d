// A filter function runs for every element, since it may read the clock. It nearly always gives the
// same filter again, and comparing that with a snapshot of the last one is much quicker than
// parsing it.
import { isDate, isSet } from '../foundation/built-ins.js';
import { idType, isBsonId, type BsonId } from '../rules/conditions/operands.js';

/** Whether a value holds exactly what another did when the snapshot was taken. */
export type Snapshot = (value: unknown) => boolean;

const isPrimitive = (value: unknown): boolean => typeof value !== 'object' || value === null;

/** Whether a filter holds only strings, numbers and the like, with no list, date or test. */
export function isFlat(filter: unknown): boolean {
  return Object.values(filter as object).every(isPrimitive);
}

/** Records what a valid filter holds now, so that a later change to it shows. */
export function snapshotOf(given: unknown): Snapshot {
  if (isPrimitive(given)) return (value) => value === given;
  if (isDate(given)) {
    const time = given.getTime();
    return (value) => isDate(value) && value.getTime() === time;
  }
  if (isBsonId(given)) {
    const [type, text] = [idType(given), given.toHexString()];
    return (value) => idType(value) === type && (value as BsonId).toHexString() === text;
  }
  return Array.isArray(given) || isSet(given) ? ofList(given) : ofObject(given as object);
}

function ofList(given: Iterable<unknown>): Snapshot {
  const items = [...given];
  const snapshots = items.every(isPrimitive) ? undefined : items.map(snapshotOf);
  // Any other list can be changed in place, which only a look at each item shows.
  const cannotChange = !snapshots && Array.isArray(given) && Object.isFrozen(given);
  return (value) => {
    if (cannotChange && value === given) return true;
    const list = isSet(value) ? [...value] : value;
    if (!Array.isArray(list) || list.length !== items.length) return false;
    if (snapshots) return snapshots.every((matches, index) => matches(list[index]));
    for (let index = 0; index < items.length; index++)
      if (list[index] !== items[index]) return false;
    return true;
  };
}

function ofObject(given: object): Snapshot {
  const [keys, fields] = [Object.keys(given), Object.values(given)];
  const snapshots = fields.map((field) => (isPrimitive(field) ? undefined : snapshotOf(field)));
  return (value) => {
    if ((value as object | null | undefined)?.constructor !== Object) return false;
    let index = 0;
    for (const key in value as object) {
      const field = (value as Record<string, unknown>)[key];
      const matches = snapshots[index];
      if (key !== keys[index] || !(matches ? matches(field) : field === fields[index]))
        return false;
      index++;
    }
    return index === keys.length;
  };
}
