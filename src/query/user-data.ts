// Safety net. It catches a filter that uses an object from the user's principal or details where a
// value is meant: a claim `{ $ne: null }` would otherwise be read as an operator. It can only
// reject a filter. It misses a copy of such an object, objects that come from a getter, a Map or a
// request, and anything past the first 2,000 objects. The sound form is `{ $eq: value }`.
import { entryOf } from '../foundation/maps.js';
import type { Authentication } from '../identity/authentication.js';

const MAX_OBJECTS = 2000;

const objectsByUser = new WeakMap<Authentication, Set<object>>();

function objectsOf({ principal, details }: Authentication): Set<object> {
  const objects = new Set<object>();
  const add = (value: unknown): void => {
    const isSearchable = typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
    if (isSearchable && objects.size < MAX_OBJECTS) objects.add(value);
  };
  [principal, details].forEach(add);
  // Iterating a Set also visits what is added meanwhile, so this is a breadth-first search.
  for (const object of objects) {
    for (const { value } of Object.values(Object.getOwnPropertyDescriptors(object))) add(value);
  }
  return objects;
}

/** Returns a test of whether an object is part of the user's principal or details. */
export function userDataTestFor(authentication: Authentication): (value: object) => boolean {
  return (value) =>
    entryOf(objectsByUser, authentication, () => objectsOf(authentication)).has(value);
}
