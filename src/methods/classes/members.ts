import { types } from 'node:util';
import { isLanguagePrototype } from '../../foundation/proxy.js';

/** A class, abstract or not. */
export type Class = abstract new (...args: never[]) => unknown;

/** The prototype of a class's instances; undefined for anything but a class. */
export function prototypeOfClass(value: object): object | undefined {
  return typeof value === 'function' ? (value.prototype as object | undefined) : undefined;
}

/**
 * A holder and the objects that it inherits from, nearest first, without `Object.prototype` and
 * `Function.prototype`. In this folder, a holder is an object that has methods: a prototype, a class
 * (for static methods) or an instance.
 */
export function chainOf(holder: object | null): object[] {
  if (holder === null || isLanguagePrototype(holder)) return [];
  return [holder, ...chainOf(Object.getPrototypeOf(holder) as object | null)];
}

/** The nearest object in a holder's chain that has `key` as its own property. */
export function definedOn(holder: object | null, key: PropertyKey): object | undefined {
  return chainOf(holder).find((level) => Object.hasOwn(level, key));
}

/**
 * Whether a value is an error class. It has nothing to guard, and a proxy would make it unequal to
 * an error's `constructor`.
 */
export function isErrorClass(value: object): boolean {
  return prototypeOfClass(value) instanceof Error;
}

/** Whether a member is a method. A class that is stored in a static field, for example, is not. */
function isMethod(key: PropertyKey, value: unknown): boolean {
  if (key === 'constructor' || typeof value !== 'function' || isErrorClass(value)) return false;
  if (Object.getOwnPropertyDescriptor(value, 'prototype')?.writable !== false) return true;
  // A read-only `prototype` means a class or a frozen function, and the source text tells which. A
  // decorated class is a Proxy, which has no source text.
  return !types.isProxy(value) && !Function.prototype.toString.call(value).startsWith('class');
}

/** The nearest definition of each method that a holder has or inherits. Getters are not run. */
export function methodsOf(holder: object): Map<PropertyKey, PropertyDescriptor> {
  const found = new Map<PropertyKey, PropertyDescriptor>();
  for (const level of chainOf(holder).reverse()) {
    for (const key of Reflect.ownKeys(level)) {
      const descriptor = Object.getOwnPropertyDescriptor(level, key);
      if (descriptor && isMethod(key, descriptor.value)) found.set(key, descriptor);
      else found.delete(key);
    }
  }
  return found;
}

/**
 * The names of an object's methods. A compiled module's exports are own getters, so those count.
 */
export function methodNames(target: object): PropertyKey[] {
  const isModule =
    Object.hasOwn(target, '__esModule') || Reflect.get(target, Symbol.toStringTag) === 'Module';
  const exported = isModule ? Object.keys(target) : [];
  return [
    ...new Set([
      ...methodsOf(target).keys(),
      ...exported.filter((key) => isMethod(key, Reflect.get(target, key))),
    ]),
  ];
}
