import { entryOf } from './maps.js';
import { isPlainObject } from './type-checks.js';

/**
 * The fields, getters and methods of an object, including inherited ones, but not those that every
 * object has. No getter is run.
 */
export function propertiesOf(value: object): Map<string | symbol, PropertyDescriptor> {
  const parent = Object.getPrototypeOf(value) as object | null;
  const isRoot = !parent || !Object.getPrototypeOf(parent);
  const found = isRoot ? new Map<string | symbol, PropertyDescriptor>() : propertiesOf(parent);
  for (const key of Reflect.ownKeys(value)) {
    if (key !== 'constructor') found.set(key, Object.getOwnPropertyDescriptor(value, key) ?? {});
  }
  return found;
}

/**
 * A property's value, or undefined if its getter throws, as one may that needs an instance, a
 * connection or a relation that is not loaded.
 */
export function tryRead(value: object, key: PropertyKey): unknown {
  try {
    return Reflect.get(value, key);
  } catch {
    return undefined;
  }
}

const gettersByPrototype = new WeakMap<object, string[]>();

/** The names of the getters that an object has from its classes. */
export function inheritedGetters(value: object): readonly string[] {
  if (isPlainObject(value)) return [];
  const prototype = Object.getPrototypeOf(value) as object;
  return entryOf(gettersByPrototype, prototype, () =>
    [...propertiesOf(prototype)].flatMap(([key, member]) =>
      typeof key === 'string' && 'get' in member ? [key] : [],
    ),
  );
}
