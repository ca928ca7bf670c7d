// The type of a filter, which takes its fields and operands from the element's type.
import type { BsonId, Operand } from '../rules/conditions/operands.js';
import type { Ordering } from '../rules/conditions/tree.js';

type List<Item> = readonly Item[] | ReadonlySet<Item>;

/** The tests of a field that holds a `Value`. */
type Tests<Value> = {
  $isNull?: boolean;
  $eq?: Value;
  $ne?: Value;
  $in?: readonly Value[] | ReadonlySet<Value>;
  $nin?: readonly Value[] | ReadonlySet<Value>;
  $startsWith?: Value extends string ? string : never;
  $endsWith?: Value extends string ? string : never;
} & Partial<Record<`$${Ordering}`, Extract<Value, number | bigint | Date | BsonId>>>;

/** The tests of a list of values. */
interface ValueListTests<Item> {
  $contains?: Item;
  $overlaps?: List<Item>;
}

/** The test of a list of records. */
interface RecordListTests<Member, Null> {
  $some?: Filter<Member, Null>;
}

/** The tests of a list whose members' type is not known. */
export type ListTests<Null = never> = ValueListTests<Operand> & RecordListTests<unknown, Null>;

type Path<T, Depth extends unknown[] = []> = Depth['length'] extends 3
  ? never
  : {
      [Key in keyof T & string]-?: NonNullable<T[Key]> extends Operand | List<unknown>
        ? Key
        : NonNullable<T[Key]> extends Iterable<unknown> | ((...args: never[]) => unknown)
          ? never
          : Key | `${Key}.${Path<NonNullable<T[Key]>, [...Depth, 0]>}`;
    }[keyof T & string];

type ValueAt<T, At> = T extends null | undefined
  ? null
  : At extends keyof T
    ? Exclude<T[At], undefined> | (undefined extends T[At] ? null : never)
    : At extends `${infer Key}.${infer Rest}`
      ? Key extends keyof T
        ? ValueAt<T[Key], Rest>
        : never
      : never;

type ValueOrTests<Value> = Value | Tests<Value>;

/** What a filter may say of a field that holds a `Value`. */
type Match<Value, Null> = [NonNullable<Value>] extends [Operand]
  ? ValueOrTests<NonNullable<Value> | Extract<Value, Null>>
  : [NonNullable<Value>] extends [List<infer Member>]
    ? [NonNullable<Member>] extends [Operand]
      ? ValueListTests<NonNullable<Member>>
      : unknown extends Member
        ? ListTests<Null>
        : RecordListTests<NonNullable<Member>, Null>
    : ValueOrTests<Exclude<Value, object | null> | Extract<Value, Null>>;

/** Fields that must all match, each with a value or with tests. With `never`, no value is null. */
export type Filter<T = unknown, Null = null> = unknown extends T
  ? Readonly<Record<string, ValueOrTests<Operand | Null> | ListTests<Null>>>
  : { readonly [At in Path<T>]?: Match<ValueAt<T, At>, Null> };

/** What a filter function gives: a filter with no null operand, or `false` for no element. */
export type UserFilter<T> = Filter<T, never> | false;
