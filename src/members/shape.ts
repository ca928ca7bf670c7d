import { types } from 'node:util';
import { ConfigurationError } from '../foundation/errors.js';
import { refuse, typeOf } from '../foundation/validate.js';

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
  return Array.isArray(value) || types.isSet(value) || types.isMap(value);
}

/** A collection of the same sort with only these members. For a Map they are entries. */
export function collectionLike(collection: unknown, kept: unknown[]): unknown {
  if (Array.isArray(collection)) return kept;
  return types.isMap(collection) ? new Map(kept as [unknown, unknown][]) : new Set(kept);
}

/** An emission's collection. Throws if it has none, or if a copy could still show the whole of it. */
export function collectionIn(emission: unknown, each: Each, option: string): Iterable<unknown> {
  const holder = Object(emission) as object;
  const own = each === true ? { value: emission } : Object.getOwnPropertyDescriptor(holder, each);
  if (isCollection(own?.value) && (each === true || !Object.hasOwn(holder, 'toJSON')))
    return own.value;
  const where =
    each === true ? '' : ` with ${typeOf(own?.value)} as its own ${JSON.stringify(each)}`;
  const fix =
    each === true
      ? "Give an array, a Set or a Map, or say where that is, as in each: 'items'."
      : 'Give plain data that holds an array, a Set or a Map there: no getter, and no toJSON of its own.';
  throw new ConfigurationError(option, typeOf(emission) + where, fix);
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
  const entries = Object.entries(emission as object).map(([key, value]): [string, unknown] => [
    key,
    value === collection ? filtered : value,
  ]);
  const copy = Object.assign(Object.fromEntries(entries), { [each]: filtered });
  if (Array.isArray(emission)) return Object.assign([], copy);
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(emission) as object | null);
}
