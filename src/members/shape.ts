import { isMap, isSet } from '../foundation/built-ins.js';
import { ConfigurationError } from '../foundation/errors.js';
import { refuse, typeOf } from '../foundation/validate.js';
import { rawOf, reaches } from './reach.js';

/** Where an emission's collection is: `true` if it is one itself, or else under this key. */
export type Each = true | string | number;

type ItemOf<C> = C extends string ? never : C extends Iterable<infer T> ? T : never;

/** The type of the members of an emission's collection. */
export type MemberOf<Emission, Where> = Emission extends null | undefined
  ? never
  : Where extends keyof Emission
    ? ItemOf<Emission[Where]>
    : Where extends true
      ? ItemOf<Emission>
      : never;

/** What a filter's rule judges. A place that holds no collection leaves it unknown. */
export type SubjectOf<Emission, Where> = [Where] extends [undefined]
  ? Emission
  : [MemberOf<Emission, Where>] extends [never]
    ? unknown
    : MemberOf<Emission, Where>;

/** The values of `each` that fit an emission. */
export type EachOf<Emission> = Emission extends null | undefined
  ? never
  : | ([ItemOf<Emission>] extends [never] ? never : true)
    | { [Key in keyof Emission | 0 | 1]: [MemberOf<Emission, Key>] extends [never] ? never : Key }[
        Extract<keyof Emission, string | number> | 0 | 1];

/** An emission that has a collection of `Member` there. */
export type Holding<Member, Where> =
  | (Where extends string | number
      ? { readonly [Key in Where]: Iterable<Member> }
      : Iterable<Member>)
  | null
  | undefined;

/** Validates the option. */
export function readEach(option: string, value: unknown): Each {
  const isIndex = Number.isSafeInteger(value) && (value as number) >= 0;
  if (value === true || isIndex || (typeof value === 'string' && value !== ''))
    return value as Each;
  return refuse(option, value, "Use true, a key such as 'items', or an index.");
}

/** Whether the value is an array, a Set or a Map. */
export function isCollection(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || isSet(value) || isMap(value);
}

/** A collection of the same sort with only these members. For a Map they are entries. */
export function collectionLike(collection: unknown, kept: unknown[]): unknown {
  if (Array.isArray(collection)) return kept;
  return isMap(collection) ? new Map(kept as [unknown, unknown][]) : new Set(kept);
}

/** The objects by which a member could be shown. */
function identitiesIn(collection: Iterable<unknown>): Set<unknown> {
  // A Map's entries are made as it is read, so only its keys and values can be held elsewhere.
  const members = isMap(collection)
    ? [...collection.keys(), ...collection.values()]
    : [...collection];
  // A Relay connection's `nodes` repeat what its edges hold.
  const nodes = members.map((member) => (member as { node?: unknown } | null)?.node);
  return new Set([...members, ...nodes].map(rawOf));
}

type Holder = Record<string, unknown>;

/** Whether the key holds this very collection. A Proxy may give something else for it than its descriptor has. */
function isUnder(holder: Holder, key: string, collection: unknown): boolean {
  return (
    Object.getOwnPropertyDescriptor(holder, key)?.value === collection ||
    rawOf(holder[key]) === rawOf(collection)
  );
}

/** The key of a property through which a copy could still show a denied member. */
function revealingKeyOf(holder: Holder, collection: Iterable<unknown>): string | undefined {
  let members: Set<unknown> | undefined;
  return Object.entries(Object.getOwnPropertyDescriptors(holder)).find(([key, own]) => {
    const value: unknown = own.value;
    if (!own.enumerable || value === collection) return false;
    if (!('value' in own) || typeof value === 'function') return true;
    if (typeof value !== 'object' || value === null || isUnder(holder, key, collection))
      return false;
    const known = (members ??= identitiesIn(collection));
    return reaches([value, holder[key]], (object) => known.has(rawOf(object)));
  })?.[0];
}

/** An emission's collection. Throws if it has none, or if a copy could still show the whole of it. */
export function collectionIn(emission: unknown, each: Each, option: string): Iterable<unknown> {
  if (each === true) {
    if (isCollection(emission)) return emission;
    refuse(
      option,
      emission,
      "Give an array, a Set or a Map, or say where that is, as in each: 'items'.",
    );
  }
  const holder = Object(emission) as Holder;
  const own = Object.getOwnPropertyDescriptor(holder, each);
  const collection: unknown = own?.value;
  if (!isCollection(collection)) {
    const found = own?.get ? 'a getter' : typeOf(collection);
    const received = `${typeOf(emission)} with ${found} as its own ${JSON.stringify(each)}`;
    const fix =
      'Give plain data, as toObject() does, with an array, a Set or a Map there and no getter.';
    throw new ConfigurationError(option, received, fix);
  }
  const key = revealingKeyOf(holder, collection);
  if (key === undefined) return collection;
  const received = `an object whose "${key}" is a getter or a function, or holds members too`;
  throw new ConfigurationError(
    option,
    received,
    'It could show a denied member: add it after the filter.',
  );
}

/** A copy of the emission with another collection, under every key that holds the first. */
export function withCollection(
  emission: unknown,
  each: Each,
  collection: unknown,
  kept: unknown[],
): unknown {
  const filtered = collectionLike(collection, kept);
  if (each === true) return filtered;
  const holder = emission as Holder;
  const entries = Object.keys(holder).map((key): [string, unknown] => [
    key,
    isUnder(holder, key, collection) ? filtered : holder[key],
  ]);
  const copy = Object.assign(Object.fromEntries(entries), { [each]: filtered });
  if (Array.isArray(emission)) return Object.assign([], copy);
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(emission) as object | null);
}
