import { isPlainObject } from '../../foundation/type-checks.js';

/** The names of the getters that an object inherits from its classes. None of them is called. */
export function inheritedGetters(object: object): string[] {
  const prototype = Reflect.getPrototypeOf(object);
  if (!prototype || isPlainObject(object)) return [];
  const properties = Object.entries(Object.getOwnPropertyDescriptors(prototype));
  const names = properties.filter(([, property]) => 'get' in property).map(([name]) => name);
  return [...names, ...inheritedGetters(prototype)];
}
