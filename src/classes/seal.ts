import { processWide } from '../foundation/process-wide.js';
import type { Declaration } from '../methods/plan.js';
import { copyMetadata } from '../methods/metadata.js';
import { enforce, enforcedBy, kindOf, wrap, wrappingOf, type Method } from '../methods/wrap.js';
import { enforcedAt, requirementsOf, type Requirements } from './inheritance.js';
import { chainOf, labelOf, levelOf, memberOf, methodsOf, type Member } from './registry.js';

const sealed = processWide('sealed', () => new WeakSet<object>());

/** Returns a function in place of `fn` that enforces what is required. `enforced` is what `fn` does. */
export function protect(
  fn: Method,
  member: Member,
  method: string,
  required: Omit<Requirements, 'public'>,
  enforced: readonly Declaration[],
  lineage: readonly (object | undefined)[] = [member],
): Method {
  const found = wrappingOf(fn);
  // A decorator's wrapper is rebuilt, never stacked, which is what fixes the order of the checks.
  // One copied in from elsewhere, as by a mixin, has rules that `required` does not know: it stays.
  const reusable = found?.member && lineage.includes(found.member) ? found : undefined;
  const original = reusable?.original ?? fn;
  const beneath = reusable?.beneath ?? enforced;
  const declarations = required.declarations.filter((rule) => !beneath.includes(rule));
  const kind = kindOf(fn) ?? required.kind;

  let wrapper = fn;
  if (reusable?.member === member) {
    Object.assign(reusable, { kind, method });
    enforce(reusable, declarations);
  } else if (reusable ? !sameRules(reusable.declarations, declarations) : declarations.length > 0) {
    wrapper = wrap({ original, method, kind, declarations, beneath, member }, fn);
  }
  member.enforced = enforcedBy(wrapper) ?? enforced;
  return wrapper;
}

function sameRules(a: readonly Declaration[], b: readonly Declaration[]): boolean {
  return a.length === b.length && a.every((rule, index) => rule === b[index]);
}

/** `protect`, for a method whose class is known. */
export function protectAt(holder: object, key: PropertyKey, fn: Method): Method {
  const member = memberOf(levelOf(holder).members, key);
  const enforced = enforcedAt(holder, key, fn);
  const lineage = chainOf(holder).map((each) => levelOf(each).members.get(key));
  return protect(fn, member, labelOf(holder, key), requirementsOf(holder, key), enforced, lineage);
}

/** Brings one method of a prototype or constructor, its own or inherited, under its rules. */
export function sealMethod(
  holder: object,
  key: PropertyKey,
  descriptor?: PropertyDescriptor,
): void {
  if (!descriptor) return;
  const wrapper = protectAt(holder, key, descriptor.value as Method);
  if (wrapper === descriptor.value) return;
  if (!Object.hasOwn(holder, key)) memberOf(levelOf(holder).members, key).inherited = true;
  Object.defineProperty(holder, key, { ...descriptor, value: wrapper });
}

/** Does so for all of its methods. */
export function sealAll(holder: object): void {
  for (const [key, descriptor] of methodsOf(holder)) sealMethod(holder, key, descriptor);
}

/** Seals a prototype and those above it, once. An undecorated subclass is first seen here. */
export function sealPrototype(prototype: object): void {
  if (sealed.has(prototype)) return;
  for (const holder of chainOf(prototype).reverse()) {
    if (!sealed.has(holder)) sealAll(holder);
    sealed.add(holder);
  }
}

/** A class, abstract or not. */
export type Class = abstract new (...args: never[]) => unknown;

/** Returns the class, changed only in that constructing a subclass seals that subclass. */
export function hookConstruction(type: Class): Class {
  // A Proxy and not a subclass, so that the prototype, which other decorators look at, stays.
  const hooked = new Proxy(type, {
    construct(target, args, newTarget) {
      sealPrototype(newTarget.prototype as object);
      return Reflect.construct(target, args, newTarget) as object;
    },
  });
  for (const key of [undefined, ...Reflect.ownKeys(type)]) copyMetadata(type, hooked, key);
  Object.defineProperty(type.prototype, 'constructor', { value: hooked });
  return hooked;
}
