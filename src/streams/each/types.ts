/** A property's name, or a tuple's index. */
export type PlaceKey = string | number;

/** Where an emission's collection is: `true` if the emission is the collection, or else its key. */
export type Each = true | PlaceKey;

/** The keys of any member of a union. */
export type KeyOf<T> = T extends unknown ? keyof T : never;

/** What the members of a union have under a key. */
export type ValueAt<T, K> = T extends unknown ? (K extends keyof T ? T[K] : never) : never;

/** The members of a collection, or else the value itself. A Map's are its values. */
export type RecordsIn<C> =
  C extends ReadonlyMap<unknown, infer V>
    ? V
    : C extends readonly (infer Member)[] | ReadonlySet<infer Member>
      ? Member
      : C;

type ItemOf<C> = C extends string ? never : C extends Iterable<infer T> ? T : never;

type List<T> = readonly T[] | ReadonlySet<T> | ReadonlyMap<unknown, T>;

/** Whether the emission is a list of parents, each of which has its own collection. */
export type IsList<Emission, Where> = [Emission, Where] extends [List<unknown>, string]
  ? [ItemOf<ValueAt<Emission, Where>>] extends [never]
    ? true
    : false
  : false;

/** The object that has the collection: the emission, or each parent in a list. */
export type ParentOf<Emission, Where> = Emission extends unknown
  ? IsList<Emission, Where> extends true
    ? RecordsIn<Emission>
    : Emission
  : never;

/** A Map, a Set or an array, whichever `Emission` is, with `Member` as its member type. */
export type ListLike<Emission, Member> =
  Emission extends ReadonlyMap<infer K, unknown>
    ? Map<K, Member>
    : Emission extends ReadonlySet<unknown>
      ? Set<Member>
      : Member[];

/** The type of the members of an emission's collection. */
export type MemberOf<Emission, Where> = Where extends true
  ? ItemOf<Emission>
  : ItemOf<ValueAt<ParentOf<Emission, Where>, Where>>;

/** What a filter's rule judges. It is `unknown` if `Where` does not name a collection. */
export type SubjectOf<Emission, Where> = [Where] extends [false | undefined]
  ? Emission
  : [Extract<Emission, Holding<unknown, Where> & object>] extends [never]
    ? unknown
    : MemberOf<Emission, Where>;

/** Those keys in `Where` under which the emission has a collection. */
type Filled<Emission, Where> = Where extends unknown
  ? [MemberOf<Emission, Where>] extends [never]
    ? never
    : Where
  : never;

/** The values of `each` that fit an emission. */
export type EachOf<Emission> = Emission extends null | undefined
  ? never
  : Filled<Emission, true | 0 | 1 | Extract<keyof Emission | KeyOf<RecordsIn<Emission>>, PlaceKey>>;

type Parent<Member, Where extends PlaceKey> =
  { readonly [K in Where]?: Iterable<Member> | null | undefined } | null | undefined;

/** An emission that has a collection of `Member` at `Where`. */
export type Holding<Member, Where> = Where extends PlaceKey
  ? Parent<Member, Where> | (Where extends string ? List<Parent<Member, Where>> : never)
  : Iterable<Member> | null | undefined;

type IndexOf<K> = K extends `${infer Index extends number}` ? Index : never;

type NamesOf<P> = P extends readonly unknown[]
  ? number extends P['length']
    ? number
    : IndexOf<keyof P>
  : Extract<keyof P, PlaceKey>;

/** The keys that `keep` may name. */
export type SiblingOf<Emission, Where> = unknown extends Emission
  ? PlaceKey
  : NamesOf<ParentOf<Emission, Where>>;

/** `unknown` if the emission has the key of `each` and every key of `keep`. */
export type HasKeys<Emission, Where, Kept> = [Where | Kept] extends [SiblingOf<Emission, Where>]
  ? unknown
  : never;

/** A tuple without its trailing `undefined` items. */
type Trimmed<Tuple> = Tuple extends [...infer Head, undefined] ? Trimmed<Head> : Tuple;

type Picked<P, Keys> = P extends null | undefined
  ? P
  : P extends readonly unknown[]
    ? number extends P['length']
      ? (P[number] | undefined)[]
      : Trimmed<{ -readonly [K in keyof P]: IndexOf<K> extends Keys ? P[K] : undefined }>
    : { -readonly [K in keyof P as K extends Keys ? K : never]: P[K] };

/** What `keep` leaves of an emission. */
export type KeptOf<Emission, Where, Kept> = unknown extends Emission
  ? Emission
  : Emission extends unknown
    ? IsList<Emission, Where> extends true
      ? ListLike<Emission, Picked<RecordsIn<Emission>, Where | Kept>>
      : Picked<Emission, Where | Kept>
    : never;
