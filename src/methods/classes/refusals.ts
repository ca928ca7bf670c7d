// The language lets us see a class only through a decorator on it, or when it is constructed. This
// file refuses the classes in which a rule could be lost without our seeing it.
import { ConfigurationError } from '../../foundation/errors.js';
import type { Declaration } from '../plan.js';
import { enforcedBy, type Method } from '../wrap.js';
import { judgesResult, requirementsOf } from './inheritance.js';
import { chainOf, ownMembersOf } from './members.js';
import { labelOf, nameOfClass, writtenOnClass } from './written.js';

const ADD_GUARDED = "Write @Guarded() on the class. Import it from 'stream-authz'.";

/** The holders that have got a rule under `experimentalDecorators` in this tick. */
const unchecked = new Set<object>();

/** Spares a holder the uncaught error, since another has been thrown for it. */
export function noteRefused(holder: object): void {
  unchecked.delete(holder);
}

/** Throws if a holder's class has no decorator of ours. */
export function refuseUndecorated(...holders: object[]): void {
  holders.forEach(noteRefused);
  const names = new Set(holders.filter((holder) => !writtenOnClass(holder)).map(nameOfClass));
  if (names.size === 0) return;
  throw new ConfigurationError(
    [...names].join(', '),
    'a rule on a method and no class decorator, which experimentalDecorators needs to guard overrides',
    ADD_GUARDED,
  );
}

/**
 * Requires a class decorator, which runs after those of the methods. The error is uncaught on
 * purpose: a call of an override runs none of our code, so there may never be a caller to throw to.
 */
export function requireClassDecorator(holder: object): void {
  unchecked.add(holder);
  queueMicrotask(() => {
    refuseUndecorated(...unchecked);
  });
}

/**
 * Throws if a class inherits a class's rule and has no decorator. Its fields are defined after its
 * parent's constructor has returned, so only a decorator of its own can guard them.
 */
export function refuseUndecoratedSubclass(prototype: object): void {
  if (writtenOnClass(prototype)) return;
  if (!chainOf(prototype).some((level) => writtenOnClass(level)?.declarations.length)) return;
  throw new ConfigurationError(
    nameOfClass(prototype) || 'An anonymous class',
    "no class decorator, which a subclass needs to put its fields and statics under its parent's rule",
    ADD_GUARDED,
  );
}

/** Throws if a field of an undecorated subclass's instance has overridden a guarded method. */
export function refuseOverridingFields(instance: object, parent: object): void {
  for (const [key, { value }] of ownMembersOf(instance)) {
    const enforced = enforcedBy(value as Method) ?? [];
    if (requirementsOf(parent, key).declarations.every((rule) => enforced.includes(rule))) continue;
    const problem = 'a field that overrides a guarded method';
    throw new ConfigurationError(labelOf(instance, key), problem, ADD_GUARDED);
  }
}

/**
 * Throws if another decorator has wrapped a method above a rule about its result. Asking that rule
 * again outside would not be enough: a cache in between would give one user's rows to all.
 */
export function refuseWrapperAbove(
  fn: Method,
  written: readonly Declaration[],
  label: string,
): void {
  const enforced = enforcedBy(fn) ?? [];
  if (written.every((rule) => !judgesResult(rule) || enforced.includes(rule))) return;
  throw new ConfigurationError(
    label,
    'a function that wraps it above a rule about its result',
    "Write the rule above the method's other decorators, or @Guarded() below the class's.",
  );
}

/** The error for a getter that stands for a method, or that stores its value on the instance. */
export function unguardableGetter(label: string): ConfigurationError {
  return new ConfigurationError(
    label,
    'a getter that replaces a guarded method, or replaces itself',
    'Remove the decorator that makes it. Bind a method in the constructor, and cache in a #private field.',
  );
}
