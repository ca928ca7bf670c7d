import type { IsList, KeyOf, ListLike, ParentOf, RecordsIn, ValueAt } from '../each/types.js';
import type { PermissionFlags } from './flags.js';
import type { Rule } from '../../rules/rule.js';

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

/** Any result of `permissionFlags`. */
export interface SomeFlags {
  readonly '~flags': unknown;
}

/** A shape for elements of a type that is not known yet. */
export interface OpenShape {
  readonly [field: string]: true | Rule<never, never, never> | PermissionFlags | OpenShape;
}

type ShapeWithin<T, Element, Args, Target> = [T] extends [never]
  ? never
  : {
      readonly [Key in KeyOf<T>]?:
        | true
        | Rule<Element, Args, Target>
        | PermissionFlags<string, Element, Args, Target>
        | ShapeWithin<Inside<ValueAt<T, Key>>, Element, Args, Target>;
    };

/** The fields of a `T` that may be shown: always, under a rule about the whole `T`, or in part. */
export type FieldShape<T, Args = readonly unknown[], Target = unknown> = unknown extends T
  ? OpenShape
  : ShapeWithin<NonNullable<T>, NonNullable<T>, Args, Target>;

/**
 * Makes it a type error for the shape `S` to have a key that `T` lacks, unless that holds flags. Their
 * rules must fit the `Element`.
 */
export type Exact<S, T, Element = T> = unknown extends T
  ? unknown
  : {
      [Key in keyof S]: S[Key] extends SomeFlags
        ? PermissionFlags<string, NonNullable<Element>>
        : Key extends KeyOf<T>
          ? [Exclude<S[Key], true | SomeRule | undefined>] extends [never]
            ? unknown
            : true extends S[Key]
              ? unknown
              : Exact<S[Key], Inside<ValueAt<T, Key>>, Element>
          : Record<`The element has no field ${Key & string}`, never>;
    };

/**
 * The shape `S` as the program wrote it, checked against `T`. It is an intersection because a
 * constraint (`S extends ...`) would leave the parameters of inline rules without types.
 */
export type Written<S, T, Args = readonly unknown[], Target = unknown> = S &
  NoInfer<FieldShape<T, Args, Target>> &
  NoInfer<Exact<S, T>>;

/** `unknown` if the shape fits `T`. */
export type Fitting<S, T> = [S] extends [FieldShape<T> & Exact<S, T>] ? unknown : never;

/** What a shape applies to in an emission. */
export type RecordOf<Emission, Where> = [Where] extends [undefined]
  ? Emission
  : unknown extends Emission
    ? unknown
    : RecordsIn<Where extends true ? Emission : ValueAt<ParentOf<Emission, Where>, Where>>;

type Guarded<S, Key> = [Extract<ValueAt<S, Key>, SomeRule | undefined>] extends [never]
  ? false
  : true;

type ShownAs<V, Entry, Masked> = Entry extends true
  ? V
  : Entry extends SomeRule
    ? V | Exclude<Masked, undefined>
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
