import { processWide } from '../../foundation/process-wide.js';
import { isClass, isLanguagePrototype } from '../../foundation/proxy.js';

/** A class, abstract or not. */
export type Class = abstract new (...args: never[]) => unknown;

/** Where a property's descriptor holds a function: a method or field, a getter, or a setter. */
export const PARTS = ['value', 'get', 'set'] as const;

/** One of `PARTS`. */
export type Part = (typeof PARTS)[number];

/** A property's descriptor, of which only the functions matter. */
export type Member = Partial<Record<Part, (...args: never[]) => unknown>>;

/** The class behind each proxy that a class decorator has returned. */
export const proxiedClasses = processWide('proxied classes', () => new WeakMap<object, object>());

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
  const level = proxiedClasses.get(holder) ?? holder;
  return [level, ...chainOf(Object.getPrototypeOf(level) as object | null)];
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
export function isMethod(key: PropertyKey, value: unknown): value is NonNullable<Member['value']> {
  if (key === 'constructor' || typeof value !== 'function' || isErrorClass(value)) return false;
  // Freezing makes any function look like a class.
  return !isClass(value) || Object.isFrozen(value);
}

/** A holder's own methods, function fields, getters and setters. Getters are not run. */
export function ownMembersOf(holder: object): [PropertyKey, Member][] {
  return Reflect.ownKeys(holder).flatMap((key): [PropertyKey, Member][] => {
    const member: Member = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    return (member.get ?? member.set ?? isMethod(key, member.value)) ? [[key, member]] : [];
  });
}

/** The nearest definition of each member that a holder has or inherits. */
export function membersOf(holder: object): Map<PropertyKey, Member> {
  const found = new Map<PropertyKey, Member>();
  for (const level of chainOf(holder).reverse()) {
    for (const key of Reflect.ownKeys(level)) found.delete(key);
    for (const [key, member] of ownMembersOf(level)) found.set(key, member);
  }
  return found;
}

/** Whether an object is a module. A compiled module's exports are getters. */
export function isModule(target: object): boolean {
  return (
    Object.hasOwn(target, '__esModule') || Reflect.get(target, Symbol.toStringTag) === 'Module'
  );
}

/** The names of an object's methods. */
export function methodNames(target: object): PropertyKey[] {
  return [...membersOf(target)]
    .filter(
      ([key, { value }]) => value ?? (isModule(target) && isMethod(key, Reflect.get(target, key))),
    )
    .map(([key]) => key);
}
