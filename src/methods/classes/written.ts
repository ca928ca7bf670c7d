import { entryOf } from '../../foundation/maps.js';
import { processWide } from '../../foundation/process-wide.js';
import type { ReturnKind } from '../return-kind.js';
import type { Declaration } from '../plan.js';
import { chainOf, prototypeOfClass, type Part } from './members.js';

// Stores what decorators have said. Only they write here, under a key that no program can reassign:
// a prototype, a class, or the metadata object of a class definition.

/** What the decorators on one class, or on one member, say. */
export interface Written {
  readonly declarations: Declaration[];
  public: boolean;
  /** The other half of a getter or setter that a standard `@Public` is on. It stays guarded. */
  except?: Part;
  /** What a method returns, if that is known. */
  kind?: ReturnKind;
}

type Methods = Map<PropertyKey, Written>;

// A standard method decorator is not told its class. `context.metadata` is the only link, and
// compilers leave that out unless `Symbol.metadata` exists before the class is defined. So this has
// to run on import. Other polyfills use the same key.
if (!('metadata' in Symbol)) {
  const value = Symbol.for('Symbol.metadata');
  Object.defineProperty(Symbol, 'metadata', { value, configurable: true, writable: true });
}
const METADATA = Reflect.get(Symbol, 'metadata') as symbol;

const { classes, byHolder, byMetadata, definitions, frameworkRules } = processWide(
  'written',
  () => ({
    /** By prototype. */
    classes: new WeakMap<object, Written>(),
    /** Under `experimentalDecorators`: by prototype or, for static methods, by class. */
    byHolder: new WeakMap<object, Methods>(),
    byMetadata: new WeakMap<object, { instance: Methods; static: Methods }>(),
    /** By prototype: its class as it was first seen, before a mixin could overwrite `constructor`. */
    definitions: new WeakMap<object, { type: object | undefined; metadata: object | undefined }>(),
    /** By prototype: the methods that a framework guards. `undefined` stands for the class. */
    frameworkRules: new WeakMap<object, Set<PropertyKey | undefined>>(),
  }),
);

function own(holder: object, key: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(holder, key)?.value;
}

/** A class's own metadata, unless that was copied from a class with another parent. */
function ownMetadata(type: object): object | undefined {
  const metadata = own(type, METADATA) as object | undefined;
  const inherited: unknown = Reflect.get(Object.getPrototypeOf(type) as object, METADATA);
  return metadata && Object.getPrototypeOf(metadata) === (inherited ?? null) ? metadata : undefined;
}

/** The class that a prototype belongs to, if that can be told. A class belongs to itself. */
export function classOf(holder: object): object | undefined {
  if (typeof holder === 'function') return holder;
  const type = definitions.get(holder)?.type ?? own(holder, 'constructor');
  return typeof type === 'function' && type.prototype === holder ? type : undefined;
}

/** Records the prototypes of a class and its ancestors. A record that has metadata is final. */
export function noteClass(type: object, metadata?: object): void {
  for (const each of chainOf(type)) {
    const prototype = prototypeOfClass(each);
    if (!prototype || definitions.get(prototype)?.metadata) continue;
    const given = each === type ? metadata : undefined;
    definitions.set(prototype, { type: each, metadata: given ?? ownMetadata(each) });
  }
}

function metadataOf(holder: object): object | undefined {
  const type = classOf(holder);
  return (
    definitions.get(prototypeOfClass(holder) ?? holder)?.metadata ?? (type && ownMetadata(type))
  );
}

/**
 * Finds the prototype for decorator metadata that belongs to no known class in the chain. If
 * exactly one prototype has lost its class, as when a mixin overwrites `constructor`, the metadata
 * is that prototype's.
 */
export function noteMetadata(prototype: object, metadata: object): void {
  const chain = chainOf(prototype);
  const [lost, ...others] = chain.filter((level) => !classOf(level) && !metadataOf(level));
  if (!lost || others.length > 0 || chain.some((level) => metadataOf(level) === metadata)) return;
  definitions.set(lost, { type: undefined, metadata });
}

function standardMethods(holder: object): Methods | undefined {
  const metadata = metadataOf(holder);
  return (
    metadata && byMetadata.get(metadata)?.[typeof holder === 'function' ? 'static' : 'instance']
  );
}

/** What is written on the class of a prototype, or on a class. */
export function writtenOnClass(holder: object): Written | undefined {
  return classes.get(prototypeOfClass(holder) ?? holder);
}

/** What is written on the method that this very holder defines. */
export function writtenOnMethod(holder: object, key: PropertyKey): Written | undefined {
  return byHolder.get(holder)?.get(key) ?? standardMethods(holder)?.get(key);
}

/** Whether a prototype's class has a decorator that runs when it, or a subclass, is constructed. */
export function seesConstruction(prototype: object): boolean {
  return classes.has(prototype) || (standardMethods(prototype)?.size ?? 0) > 0;
}

const nothing = (): Written => ({ declarations: [], public: false });

/** Where a class decorator writes. */
export function writeOnClass(prototype: object): Written {
  return entryOf(classes, prototype, nothing);
}

/** Where a method decorator writes under `experimentalDecorators`. */
export function writeOnMethod(holder: object, key: PropertyKey): Written {
  const methods = entryOf(byHolder, holder, () => new Map());
  return entryOf(methods, key, () => writtenOnMethod(holder, key) ?? nothing());
}

/** Where a standard method decorator writes. */
export function writeOnStandardMethod(
  metadata: object,
  isStatic: boolean,
  key: PropertyKey,
): Written {
  const methods = entryOf(byMetadata, metadata, () => ({ instance: new Map(), static: new Map() }));
  return entryOf(isStatic ? methods.static : methods.instance, key, nothing);
}

/** Records a framework's rule, such as Nest's `@Authorize`, on a method or else on the class. */
export function noteFrameworkRule(prototype: object, key?: PropertyKey): void {
  entryOf(frameworkRules, prototype, () => new Set()).add(key);
}

/** Whether a framework's rule is written on this very prototype's method, or else on its class. */
export function hasFrameworkRule(prototype: object, key?: PropertyKey): boolean {
  return frameworkRules.get(prototype)?.has(key) === true;
}

/** The name of a holder's class, or an empty text. */
export function nameOfClass(holder: object): string {
  const type = chainOf(holder).map(classOf).find(Boolean) as { name?: unknown } | undefined;
  return typeof type?.name === 'string' ? type.name : '';
}

/** `Class.method`, for errors and audit events. */
export function labelOf(holder: object, key: PropertyKey): string {
  const name = nameOfClass(holder);
  return name === '' ? String(key) : `${name}.${String(key)}`;
}
