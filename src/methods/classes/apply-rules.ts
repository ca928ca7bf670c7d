// Why no member is left unguarded: before a class's first instance exists, every method, getter and
// setter of its prototype and of its ancestors is compared with what the decorators say, and is
// wrapped in any rule that it lacks. So is each function field, when the constructor returns.
import { ConfigurationError } from '../../foundation/errors.js';
import { entryOf } from '../../foundation/maps.js';
import { processWide } from '../../foundation/process-wide.js';
import { isPlainPromise } from '../../foundation/type-checks.js';
import { copyMetadata } from '../metadata.js';
import type { Declaration } from '../plan.js';
import {
  enforce,
  enforcedBy,
  returnKindOf,
  shareWrapping,
  wrap,
  wrappingOf,
  type Method,
} from '../wrap.js';
import { requirementsOf, type Requirements } from './inheritance.js';
import {
  chainOf,
  isMethod,
  membersOf,
  ownMembersOf,
  PARTS,
  proxiedClasses,
  type Class,
  type Member,
  type Part,
} from './members.js';
import {
  refuseOverridingFields,
  refuseUndecoratedSubclass,
  refuseWrapperAbove,
  unguardableGetter,
} from './refusals.js';
import { classOf, labelOf, noteClass, writtenOnClass, writtenOnMethod } from './written.js';

/**
 * Where a method is defined. `here` has the homes in its own class, and `above` those in the
 * ancestors. A home is a holder, or the `Written` of a holder's method.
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
  const home = found?.member?.key === key ? found.member.home : undefined;
  // A decorator's wrapper is rebuilt and not wrapped again, so the order of the checks does not
  // depend on the order of the decorators. A wrapper that was copied from another class, as by a
  // mixin, is kept, since it has rules that are not in `required`.
  const reusable = home && [...here, ...above].includes(home) ? found : undefined;
  const beneath = reusable?.beneath ?? enforcedBy(fn) ?? [];
  const declarations = required.declarations.filter((rule) => !beneath.includes(rule));
  const kind = returnKindOf(fn) ?? required.kind;

  // The wrapper is changed in place, since other code, such as a router, may already refer to it.
  if (reusable && here.includes(home)) {
    enforce(Object.assign(reusable, { kind, method }), declarations);
    return fn;
  }
  if (sameRules(reusable?.declarations ?? [], declarations)) return fn;
  const original = reusable?.original ?? fn;
  return wrap(
    { original, method, kind, declarations, beneath, member: { home: here[0], key } },
    fn,
  );
}

/** A getter that refuses to replace itself on the instance, where later reads would be unchecked. */
function keptInPlace(get: Method, key: PropertyKey, label: string): Method {
  return function (this: object) {
    const before: Member | undefined = Object.getOwnPropertyDescriptor(this, key);
    const value: unknown = Reflect.apply(get, this, []);
    const after: Member | undefined = Object.getOwnPropertyDescriptor(this, key);
    if (!after || (after.get && after.get === before?.get)) return value;
    Reflect.deleteProperty(this, key);
    throw unguardableGetter(label);
  };
}

/** `protect`, for a member whose class is known. For an instance, `rulesAt` is its prototype. */
export function protectAt(
  holder: object,
  key: PropertyKey,
  fn: Method,
  part: Part = 'value',
  rulesAt = holder,
): Method {
  const homes = (level: object) => [level, writtenOnMethod(level, key)] as const;
  const above = chainOf(holder).slice(1).flatMap(homes);
  const site = { key, label: labelOf(holder, key), here: homes(holder), above };
  const required = requirementsOf(rulesAt, key, part);
  if (part !== 'get' || wrappingOf(fn) || required.declarations.length === 0)
    return protect(fn, site, required);
  // Only a method has a kind, so a getter that has one has taken a method's place.
  if (
    required.kind ||
    chainOf(holder).some((level) => writtenOnMethod(level, key)?.declarations.length)
  )
    throw unguardableGetter(site.label);
  return protect(keptInPlace(fn, key, site.label), site, required);
}

function applyRulesToMember(
  holder: object,
  key: PropertyKey,
  member: Member,
  rulesAt = holder,
): void {
  const guarded = { ...member };
  for (const part of PARTS) {
    if (member[part]) guarded[part] = protectAt(holder, key, member[part], part, rulesAt);
  }
  if (PARTS.every((part) => guarded[part] === member[part])) return;
  if (Reflect.defineProperty(holder, key, guarded)) return;
  const fix = 'Do not freeze the object, or write @Public() on the member.';
  throw new ConfigurationError(labelOf(holder, key), 'a member that cannot be replaced', fix);
}

const { seen, constructed } = processWide('guarded holders', () => ({
  seen: new WeakSet<object>(),
  constructed: new WeakSet<object>(),
}));

/**
 * Brings all members of a prototype or a class under their rules. Base classes come first, so that
 * a subclass adds wrappers only for its own rules.
 */
export function applyRulesToAll(holder: object): void {
  const chain = chainOf(holder);
  for (const type of chain.map(classOf)) if (type) noteClass(type);
  for (const level of chain.reverse()) {
    for (const [key, member] of membersOf(level)) {
      // What replaces a method later, such as a tracer or a test's spy, is wrapped in its rules.
      const written = seen.has(level) ? undefined : writtenOnMethod(level, key);
      if (written && member.value)
        refuseWrapperAbove(member.value, written.declarations, labelOf(level, key));
      applyRulesToMember(level, key, member);
    }
    seen.add(level);
  }
}

/** Brings an instance's function fields under their rules. */
export function applyRulesToFields(instance: object): void {
  const prototype = Object.getPrototypeOf(instance) as object;
  for (const [key, member] of ownMembersOf(instance))
    applyRulesToMember(instance, key, member, prototype);
}

/**
 * Applies a class's rules before its first instance is made, which is the first time that we see an
 * undecorated subclass. Returns whether this is the first.
 */
export function beforeConstruction(prototype: object, noteItsClass: () => void): boolean {
  if (constructed.has(prototype)) return false;
  noteItsClass();
  refuseUndecoratedSubclass(prototype);
  for (const holder of [prototype, classOf(prototype)]) if (holder) applyRulesToAll(holder);
  constructed.add(prototype);
  return true;
}

/** An undecorated subclass defines its fields after our code has run, so look again after this tick. */
export function checkFieldsLater(instance: object): void {
  const [, prototype, parent] = chainOf(instance);
  if (!prototype || !parent || writtenOnClass(prototype)) return;
  queueMicrotask(() => {
    refuseOverridingFields(instance, parent);
  });
}

/**
 * Under esbuild's standard decorators, a class's name means the bare class inside its own body, so
 * `new` there misses our proxy. This guards the fields of an instance that a static method returns.
 */
function guardingInstances(type: Class, method: Method): Method {
  const guard = (result: unknown): unknown => {
    if (result instanceof type) applyRulesToFields(result as object);
    return result;
  };
  const proxy = new Proxy(method, {
    apply(_, self, args) {
      const result: unknown = Reflect.apply(method, self, args);
      return isPlainPromise(result) ? result.then(guard) : guard(result);
    },
  });
  shareWrapping(proxy, method);
  return proxy;
}

/** Returns a proxy for the class that applies the rules when it, or a subclass, is constructed. */
export function hookConstruction(type: Class, isStandard: boolean): Class {
  const factories = new WeakMap<object, Method>();
  // A subclass would have another prototype, and other decorators look at the prototype.
  const hooked = new Proxy(type, {
    construct(target, args, newTarget) {
      const isFirst = beforeConstruction(newTarget.prototype as object, () => {
        noteClass(newTarget);
      });
      const instance = Reflect.construct(target, args, newTarget) as object;
      applyRulesToFields(instance);
      if (isFirst) checkFieldsLater(instance);
      return instance;
    },
    get(target, key, receiver): unknown {
      const value: unknown = Reflect.get(target, key, receiver);
      if (!isStandard || !isMethod(key, value)) return value;
      // A Proxy may show another value only for a property that can change.
      if (!Object.getOwnPropertyDescriptor(target, key)?.writable) return value;
      return entryOf(factories, value, () => guardingInstances(type, value));
    },
    // Other libraries have filed the members' decorators under the original class. They look for
    // them in a class's ancestors too, as Nest's code-first GraphQL does.
    getPrototypeOf: () => (Object.isExtensible(type) ? type : Reflect.getPrototypeOf(type)),
  });
  proxiedClasses.set(hooked, type);
  for (const key of [undefined, ...Reflect.ownKeys(type)]) copyMetadata(type, hooked, key);
  Object.defineProperty(type.prototype, 'constructor', { value: hooked });
  return hooked;
}
