import { processWide } from '../../foundation/process-wide.js';
import { warn } from '../../foundation/warn.js';
import { copyMetadata } from '../metadata.js';
import type { Declaration } from '../plan.js';
import { enforce, enforcedBy, kindOf, wrap, wrappingOf, type Method } from '../wrap.js';
import { requirementsOf, type Requirements } from './inheritance.js';
import { boundGettersOf } from './function-text.js';
import { chainOf, methodsOf, type Class } from './members.js';
import { noteWrapper, withRulesOf, wrapperHiddenBy } from './replaced.js';
import { classOf, labelOf, noteClass, noteMetadata, writtenOnMethod } from './written.js';

// Why no method is left unguarded: before a class's first instance exists, every method of its
// prototype and of its ancestors is compared with what the decorators say, and is wrapped in any
// rule that it lacks.

/**
 * Where a method is defined. `here` has the places of its own class, and `above` those of the
 * ancestors. A place is a holder, or the `Written` of a holder's method.
 */
export interface Site {
  readonly key: PropertyKey;
  readonly label: string;
  readonly here: readonly [object, ...(object | undefined)[]];
  readonly above: readonly (object | undefined)[];
}

function sameRules(a: readonly Declaration[], b: readonly Declaration[]): boolean {
  return a.length === b.length && a.every((rule, index) => rule === b[index]);
}

/** Returns a function in place of `fn` that enforces what is required. */
export function protect(
  fn: Method,
  { key, label: method, here, above }: Site,
  required: Omit<Requirements, 'public'>,
): Method {
  const found = wrappingOf(fn);
  const place = found?.member?.key === key ? found.member.place : undefined;
  // A decorator's wrapper is rebuilt and not wrapped again, so the order of the checks does not
  // depend on the order of the decorators. A wrapper that was copied from another class, as by a
  // mixin, is kept, since it has rules that are not in `required`.
  const reusable = place && [...here, ...above].includes(place) ? found : undefined;
  const beneath = reusable?.beneath ?? enforcedBy(fn) ?? [];
  const declarations = required.declarations.filter((rule) => !beneath.includes(rule));
  const kind = kindOf(fn) ?? required.kind;

  // The wrapper is changed in place, since other code, such as a router, may already refer to it.
  if (reusable && here.includes(place)) {
    enforce(Object.assign(reusable, { kind, method }), declarations);
    return fn;
  }
  if (sameRules(reusable?.declarations ?? [], declarations)) return fn;
  const original = reusable?.original ?? fn;
  return wrap(
    { original, method, kind, declarations, beneath, member: { place: here[0], key } },
    fn,
  );
}

/** `protect`, for a method whose class is known. */
export function protectAt(holder: object, key: PropertyKey, given: Method): Method {
  const places = (level: object) => [level, writtenOnMethod(level, key)] as const;
  const above = chainOf(holder).slice(1).flatMap(places);
  const site = { key, label: labelOf(holder, key), here: places(holder), above };
  const fn = withRulesOf(wrapperHiddenBy(holder, key, given), given, site.label);
  const wrapper = protect(fn, site, requirementsOf(holder, key));
  noteWrapper(holder, key, wrapper);
  return wrapper;
}

/** Brings one method of a prototype or constructor, its own or inherited, under its rules. */
export function applyRulesToMethod(
  holder: object,
  key: PropertyKey,
  descriptor?: PropertyDescriptor,
): void {
  if (!descriptor) return;
  const value = protectAt(holder, key, descriptor.value as Method);
  if (value !== descriptor.value) Object.defineProperty(holder, key, { ...descriptor, value });
}

/**
 * Brings all methods under their rules. Base classes come first, so that a subclass adds wrappers
 * only for its own rules.
 */
export function applyRulesToAll(holder: object): void {
  const chain = chainOf(holder);
  for (const type of chain.map(classOf)) if (type) noteClass(type);
  for (const level of chain.reverse()) {
    for (const [key, descriptor] of methodsOf(level)) applyRulesToMethod(level, key, descriptor);
  }
}

const constructed = processWide('constructed', () => new WeakSet<object>());

/**
 * Applies a prototype's rules when its first instance is made. This is the first time that we see
 * an undecorated subclass.
 */
export function applyRulesOnce(
  prototype: object,
  known: { type: object } | { metadata: object },
): void {
  if (constructed.has(prototype)) return;
  if ('type' in known) noteClass(known.type);
  else noteMetadata(prototype, known.metadata);
  applyRulesToAll(prototype);
  constructed.add(prototype);
  for (const [key, bound] of boundGettersOf(prototype)) {
    const enforced = enforcedBy(bound) ?? [];
    if (requirementsOf(prototype, key).declarations.every((rule) => enforced.includes(rule)))
      continue;
    warn(
      `${labelOf(prototype, key)} is not under its class's rule: another decorator made it a getter. ` +
        'Bind it in the constructor.',
    );
  }
}

/**
 * Returns a proxy for the class that calls `applyRulesOnce` when the class or a subclass is
 * constructed.
 */
export function hookConstruction(type: Class): Class {
  // A subclass would have another prototype, and other decorators look at the prototype.
  const hooked = new Proxy(type, {
    construct(target, args, newTarget) {
      applyRulesOnce(newTarget.prototype as object, { type: newTarget });
      return Reflect.construct(target, args, newTarget) as object;
    },
  });
  for (const key of [undefined, ...Reflect.ownKeys(type)]) copyMetadata(type, hooked, key);
  Object.defineProperty(type.prototype, 'constructor', { value: hooked });
  return hooked;
}
