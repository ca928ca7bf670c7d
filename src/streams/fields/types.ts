import type { IsList, KeyOf, ListLike, ParentOf, RecordsIn, ValueAt } from '../each/types.js';
import type { BuiltRule, Rule, UniversalRule } from '../../rules/rule.js';

/** Any rule, whatever its subject. */
export type SomeRule = ((...args: never[]) => unknown) | { readonly '~judges': unknown };

/**
 * The type that a nested shape applies to: the field's object, or the members of its collection.
 */
type Inside<V, Depth extends unknown[] = []> = V extends
  string | Date | ArrayBufferView | PromiseLike<unknown>
  ? never
  : // A JSON type's lists hold lists without end.
    Depth['length'] extends 5
    ? never
    : V extends ReadonlyMap<unknown, infer Member>
      ? Inside<Member, [...Depth, 0]>
      : V extends Iterable<infer Member>
        ? Inside<Member, [...Depth, 0]>
        : Extract<V, object>;

/** Stands in a field shape, and becomes an object with a boolean for each of the `Names`. */
export interface PermissionFlags<
  Names extends string = string,
  T = never,
  Args = never,
  Target = never,
> {
  /** Exists for the compiler alone. */
  readonly '~flags': {
    readonly names: Names;
    readonly rule: (subject: T, args: Args, target: Target) => void;
  };
}

/** Any result of `permissionFlags`. */
export interface SomeFlags {
  readonly '~flags': unknown;
}

/** The result of `whole`. `Shows` is its rule, or `true`. */
export interface Whole<Shows = unknown> {
  /** Exists for the compiler alone. */
  readonly '~whole': Shows;
}

/** The result of `embedded`. */
export interface Embedded<S = unknown, ShapeHere = unknown> {
  /** Exists for the compiler alone. */
  readonly '~embedded': S;
  /** Anything fits here. Through it, the outer shape gives inline rules their types. */
  readonly '~here'?: object | [ShapeHere];
}

/** The result of `related`. `Only` is the rule of its option `only`, or `undefined`. */
export interface Related<S = unknown, Only = unknown, ShapeHere = unknown, RuleHere = unknown> {
  /** These exist for the compiler alone, as those of `Embedded` do. */
  readonly '~related': S;
  readonly '~only': Only;
  readonly '~there'?: object | [ShapeHere, RuleHere];
}

type Scalar =
  | string
  | number
  | bigint
  | boolean
  | symbol
  | null
  | undefined
  | Date
  | ArrayBufferLike
  | ArrayBufferView
  | { readonly _bsontype: string }
  | { toHexString(): string }
  | { toFixed(): string };

type Plain = Scalar | readonly Plain[] | ReadonlySet<Plain>;

/** Whether `true` or a rule may show a `V`. A value of no known type is checked when it comes. */
type IsPlain<V> = unknown extends V ? true : [V] extends [Plain] ? true : false;

type OpenEntry = true | Rule<never, never, never>;

/** A shape for elements of a type that is not known yet. */
export interface OpenShape {
  readonly [field: string]:
    | OpenEntry
    | PermissionFlags
    | OpenShape
    | Whole<OpenEntry>
    | Embedded<OpenShape, OpenShape>
    | Related<OpenShape, SomeRule | undefined, OpenShape, SomeRule>;
}

/** What can be told of a rule that looks only at the user: it is built, and fits any subject. */
type UserRule = UniversalRule | BuiltRule;

/** A shape for a `T` within an `Element`, whose fields may have a rule of type `R`. */
type ShapeWithin<T, R, Element, Args, Target> = [T] extends [never]
  ? never
  : {
      readonly [Key in KeyOf<T>]?:
        | (IsPlain<ValueAt<T, Key>> extends true ? true | R : never)
        | Whole<true | R>
        | PermissionFlags<string, Element, Args, Target>
        | (unknown extends ValueAt<T, Key>
            ? OpenShape[string]
            : NestedEntry<Inside<ValueAt<T, Key>>, R, Element, Args, Target>);
    };

type NestedEntry<T, R, Element, Args, Target> = [T] extends [never]
  ? never
  : | (ShapeWithin<T, UserRule, Element, Args, Target> & NoEntry)
    | EmbeddedHere<ShapeWithin<T, R, Element, Args, Target>>
    | RelatedHere<FieldShape<T, Args, Target>, Rule<T, Args, Target>>;

/** A nested shape's keys are all optional, so without this any entry would pass for one. */
type NoEntry = Partial<Record<'~whole' | '~embedded' | '~related', never>>;

type EmbeddedHere<S> = Embedded<S, S>;
type RelatedHere<S, R> = Related<S, R | undefined, S, R>;

/**
 * The fields of a `T` that may be shown: always, under a rule about the whole `T`, or in part. For
 * a shape with `permissionFlags`, add their key to `T`: `FieldShape<Doc & { may: unknown }>`.
 */
export type FieldShape<T, Args = readonly unknown[], Target = unknown> = unknown extends T
  ? OpenShape
  : ShapeWithin<NonNullable<T>, Rule<NonNullable<T>, Args, Target>, NonNullable<T>, Args, Target>;

type ExactEntry<Entry, V, Element, Key> = [Exclude<Entry, true | SomeRule | undefined>] extends [
  never,
]
  ? IsPlain<V> extends true
    ? unknown
    : Record<
        `The field ${Key & string} holds an object: give it a nested shape, related, embedded or whole`,
        never
      >
  : true extends Entry
    ? unknown
    : unknown extends V
      ? unknown
      : Entry extends Whole
        ? unknown
        : Entry extends Embedded<infer S>
          ? Embedded<Exact<S, Inside<V>, Element>>
          : Entry extends Related<infer S>
            ? Related<Exact<S, Inside<V>, [Element] extends [never] ? never : Inside<V>>>
            : Exact<Entry, Inside<V>, Element>;

/**
 * Makes it a type error for the shape `S` to have a key that `T` lacks, unless that holds flags, or
 * to show an object without saying how. The rules of flags must fit the `Element`.
 */
export type Exact<S, T, Element = T> = unknown extends T
  ? unknown
  : {
      [Key in keyof S]: S[Key] extends SomeFlags
        ? PermissionFlags<string, NonNullable<Element>>
        : Key extends KeyOf<T>
          ? ExactEntry<S[Key], ValueAt<T, Key>, Element, Key>
          : Record<`The element has no field ${Key & string}`, never>;
    };

/**
 * The shape `S` as the program wrote it, checked against `T`. It is an intersection because a
 * constraint (`S extends ...`) would leave the parameters of inline rules without types.
 */
export type Written<S, T, Args = readonly unknown[], Target = unknown> = S &
  // While a target is still being inferred it is `never`, which would leave `only` untyped.
  NoInfer<FieldShape<T, Args, [Target] extends [never] ? unknown : Target>> &
  NoInfer<Exact<S, T>>;

/** `unknown` if the shape fits `T`. */
export type Fitting<S, T, Target = unknown> = [S] extends [
  FieldShape<T, readonly unknown[], Target> & Exact<S, T>,
]
  ? unknown
  : never;

/** What a shape applies to in an emission. */
export type RecordOf<Emission, Where> = [Where] extends [false | undefined]
  ? Emission
  : unknown extends Emission
    ? unknown
    : RecordsIn<Where extends true ? Emission : ValueAt<ParentOf<Emission, Where>, Where>>;

type Guarded<S, Key> = [Extract<ValueAt<S, Key>, SomeRule | Whole<SomeRule> | undefined>] extends [
  never,
]
  ? false
  : true;

/** `null` if `V` is one record, which the rule `Only` may deny. */
type Withheld<V, Only> = [Only] extends [undefined]
  ? never
  : V extends Iterable<unknown> | undefined
    ? never
    : null;

type ShownAs<V, Entry, Masked> = Entry extends true | Whole<true>
  ? V
  : Entry extends SomeRule | Whole
    ? V | Exclude<Masked, undefined>
    : Entry extends Embedded<infer S>
      ? Shown<V, S, Masked>
      : Entry extends Related<infer S, infer Only>
        ? Shown<V, S, Masked> | Withheld<V, Only>
        : Entry extends object
          ? Shown<V, Entry, Masked>
          : never;

type Part<T, S, Masked, IsGuarded> = {
  -readonly [
    Key in keyof T as Key extends keyof S
      ? S[Key] extends SomeFlags
        ? never
        : Guarded<S, Key> extends IsGuarded
          ? Key
          : never
      : never
  ]: ShownAs<T[Key], ValueAt<S, Key>, Masked>;
};

type Flags<S> = {
  -readonly [
    Key in keyof S as S[Key] extends SomeFlags ? Key : never
  ]: S[Key] extends PermissionFlags<infer Names> ? Record<Names, boolean> : never;
};

type Flat<T> = { [Key in keyof T]: T[Key] };

/**
 * The type of a `T`, or of a collection of them, after filtering. It has only the shape's fields,
 * and those with a rule are optional.
 */
export type Shown<T, S, Masked = never> = T extends null | undefined
  ? T
  : T extends ReadonlyMap<infer Key, infer V>
    ? Map<Key, Shown<V, S, Masked>>
    : T extends readonly (infer Member)[]
      ? Shown<Member, S, Masked>[]
      : T extends ReadonlySet<infer Member>
        ? Set<Shown<Member, S, Masked>>
        : T extends Iterable<infer Member>
          ? Shown<Member, S, Masked>[]
          : Flat<Part<T, S, Masked, false> & Partial<Part<T, S, Masked, true>> & Flags<S>>;

type ShownUnder<Parent, S, Where extends string | number, Masked> = {
  [Key in keyof Parent]: Key extends Where | `${Where}`
    ? Shown<Parent[Key], S, Masked>
    : Parent[Key];
};

/** The type of an emission after the shape has filtered its records at `Where`. */
export type ShownIn<Emission, S, Where, Masked> = [Where] extends [string | number]
  ? Emission extends unknown
    ? IsList<Emission, Where> extends true
      ? ListLike<Emission, ShownUnder<RecordsIn<Emission>, S, Where, Masked>>
      : ShownUnder<Emission, S, Where, Masked>
    : never
  : Shown<Emission, S, Masked>;
