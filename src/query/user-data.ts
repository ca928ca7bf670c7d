// Safety net. It catches an object of the user's own, such as a claim `{ $ne: null }`, that a filter
// gives where a value is meant. It only refuses. It misses a copy, what a getter, a Map or a request
// gives, and what lies past the first 2,000 objects. The sound form is `{ $eq: value }`.
import type { Authentication } from '../identity/authentication.js';

const MOST_OBJECTS = 2000;

const found = new WeakMap<Authentication, Set<object>>();

function objectsOf({ principal, details }: Authentication): Set<object> {
  const objects = new Set<object>();
  const add = (value: unknown): void => {
    const isOpen = typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
    if (isOpen && objects.size < MOST_OBJECTS) objects.add(value);
  };
  [principal, details].forEach(add);
  // A Set's iteration also visits what is added during it, so the nearest come first.
  for (const object of objects) {
    for (const { value } of Object.values(Object.getOwnPropertyDescriptors(object))) add(value);
  }
  return objects;
}

/** Tells what is part of a user's principal or details. */
export function isDataOf(authentication: Authentication): (value: object) => boolean {
  return (value) => {
    let objects = found.get(authentication);
    if (!objects) found.set(authentication, (objects = objectsOf(authentication)));
    return objects.has(value);
  };
}
