import { processWide } from '../foundation/process-wide.js';
import type { Kind } from '../methods/kind.js';
import type { Declaration } from '../methods/plan.js';

/** What is known of one method at one level of a class hierarchy. */
export interface Member {
  /** The rules written on it. */
  declarations: Declaration[];
  public: boolean;
  kind: Kind | undefined;
  /** What our wrappers at this level enforce, even if another library's wrapper hides them. */
  enforced: readonly Declaration[];
  /** Whether this level has the method only because we wrapped an inherited one here. */
  inherited: boolean;
}

/** What decorators have said of one class. */
export interface ClassRecord {
  rules: Declaration[];
  public: boolean;
  /** Whether constructing it, or any subclass, secures that subclass's prototype. */
  hooked: boolean;
  /** Whether a class decorator has put its stand-in in the constructor's place. */
  replaced?: boolean;
  readonly instance: Map<PropertyKey, Member>;
  readonly static: Map<PropertyKey, Member>;
}

/** A prototype, or for static methods a constructor, with its class's record. */
export interface Level {
  readonly holder: object;
  readonly record: ClassRecord;
  readonly members: Map<PropertyKey, Member>;
}

// A standard method decorator is not told its class: `context.metadata` is the only link, and
// compilers leave that out unless this symbol exists. Other polyfills use the same key.
if (!('metadata' in Symbol)) {
  const value = Symbol.for('Symbol.metadata');
  Object.defineProperty(Symbol, 'metadata', { value, configurable: true, writable: true });
}
const METADATA = Reflect.get(Symbol, 'metadata') as symbol;

const records = processWide('classes', () => new WeakMap<object, ClassRecord>());

/** The record under a prototype or a `context.metadata` object. `alias` gets the same one. */
export function recordAt(key: object, alias: object = key): ClassRecord {
  const record = records.get(alias) ??
    records.get(key) ?? {
      rules: [],
      public: false,
      hooked: false,
      instance: new Map(),
      static: new Map(),
    };
  records.set(key, record).set(alias, record);
  return record;
}

function own(holder: unknown, key: PropertyKey): object | undefined {
  return Object.getOwnPropertyDescriptor(holder ?? {}, key)?.value as object | undefined;
}

/** The prototype of a class's instances; undefined for anything but a class. */
export function prototypeOfClass(value: object): object | undefined {
  return typeof value === 'function' ? (value.prototype as object | undefined) : undefined;
}

/** The level of one prototype or constructor. */
export function levelOf(holder: object): Level {
  const isStatic = typeof holder === 'function';
  const type = isStatic ? holder : own(holder, 'constructor');
  const prototype = prototypeOfClass(holder) ?? holder;
  const record = recordAt(prototype, own(type, METADATA) ?? prototype);
  return { holder, record, members: isStatic ? record.static : record.instance };
}

/** A holder and what it inherits from, nearest first, short of the language's own prototypes. */
export function chainOf(holder: object | null): object[] {
  if (holder === null) return [];
  const parent = Object.getPrototypeOf(holder) as object | null;
  // Told by shape, since a test runner's sandbox has an Object and a Function of its own.
  const builtIn =
    (parent === null && Object.hasOwn(holder, 'isPrototypeOf')) ||
    (typeof holder === 'function' && typeof parent !== 'function');
  return builtIn ? [] : [holder, ...chainOf(parent)];
}

/** The entry for a method, made on first use. */
export function memberOf(members: Level['members'], key: PropertyKey): Member {
  const member = members.get(key) ?? {
    declarations: [],
    public: false,
    kind: undefined,
    enforced: [],
    inherited: false,
  };
  members.set(key, member);
  return member;
}

/** The nearest definition of each method that a holder has or inherits. Getters are not run. */
export function methodsOf(holder: object): Map<PropertyKey, PropertyDescriptor> {
  const found = new Map<PropertyKey, PropertyDescriptor>();
  for (const level of chainOf(holder).reverse()) {
    for (const key of Reflect.ownKeys(level)) {
      const descriptor = Object.getOwnPropertyDescriptor(level, key);
      if (key !== 'constructor' && typeof descriptor?.value === 'function')
        found.set(key, descriptor);
      else found.delete(key);
    }
  }
  return found;
}

/** `Class.method`, for errors and audit events. */
export function labelOf(holder: object, key: PropertyKey): string {
  const type: unknown = typeof holder === 'function' ? holder : Reflect.get(holder, 'constructor');
  const named = typeof type === 'function' && type.name !== '' && type.name !== 'Object';
  return named ? `${type.name}.${String(key)}` : String(key);
}

/** The names of an object's methods. A compiled module's exports are own getters, so those count. */
export function methodNames(target: object): PropertyKey[] {
  const isMethod = (key: string): boolean =>
    key !== 'constructor' && typeof Reflect.get(target, key) === 'function';
  const isModule =
    Object.hasOwn(target, '__esModule') || Reflect.get(target, Symbol.toStringTag) === 'Module';
  return [
    ...new Set([
      ...methodsOf(target).keys(),
      ...(isModule ? Object.keys(target).filter(isMethod) : []),
    ]),
  ];
}
