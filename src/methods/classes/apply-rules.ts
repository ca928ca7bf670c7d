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

// Why no method escapes: before a class's first instance exists, every method of its prototype and
// of those above is compared with what is written, and wrapped in whatever rule it lacks.

/** Where a method is defined. Each place is a holder, or what is written on a holder's method. */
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
  // A decorator's wrapper is rebuilt, never stacked, which is what fixes the order of the checks.
  // One copied in from elsewhere, as by a mixin, has rules that `required` does not know: it stays.
  const reusable = place && [...here, ...above].includes(place) ? found : undefined;
  const beneath = reusable?.beneath ?? enforcedBy(fn) ?? [];
  const declarations = required.declarations.filter((rule) => !beneath.includes(rule));
  const kind = kindOf(fn) ?? required.kind;

  // Changed in place, since a router, say, may hold it already.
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

/** Does so for all methods, from the base class down: a class then wraps only for its own rules. */
export function applyRulesToAll(holder: object): void {
  const chain = chainOf(holder);
  for (const type of chain.map(classOf)) if (type) noteClass(type);
  for (const level of chain.reverse()) {
    for (const [key, descriptor] of methodsOf(level)) applyRulesToMethod(level, key, descriptor);
  }
}

const constructed = processWide('constructed', () => new WeakSet<object>());

/** Seals a prototype when its first instance is made. An undecorated subclass is first seen here. */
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

/** Returns the class, changed only in that constructing it or a subclass seals that class. */
export function hookConstruction(type: Class): Class {
  // A Proxy and not a subclass, so that the prototype, which other decorators look at, stays.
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
