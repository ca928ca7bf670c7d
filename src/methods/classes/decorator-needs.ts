// What a decorator needs of the method that it is on. The needs are plain data in the decorator's
// type, so that a program can export a function that returns one, and have its declaration written.
import type { Observable } from 'rxjs';
import type { Each, EachOf, HasKeys, Holding, KeyOf, MemberOf } from '../../streams/each/types.js';
import type { Exact, RecordOf, SomeFlags } from '../../streams/fields/types.js';
import type { ElementOf, EmissionOf, RecordOfResult } from '../plan.js';

/** No value has this type, so the compiler's error shows the message. */
type Problem<Message extends string> = Record<Message, never>;

type Stream<T> = Observable<T> | AsyncIterable<T>;
type Giving<T> = Stream<T> | PromiseLike<T | Stream<T>>;

/** A rule may name only the first of a method's parameters. */
type Takes<Given extends readonly unknown[], Args extends readonly unknown[]> = Given extends Args
  ? true
  : Args extends readonly []
    ? true
    : Given extends readonly []
      ? [] extends Args
        ? true
        : undefined extends Args[0]
          ? true
          : false
      : [Given[0]] extends [Args[0]]
        ? number extends Args['length']
          ? true
          : Takes<Rest<Given>, Rest<Args>>
        : false;

type Rest<List extends readonly unknown[]> = List extends readonly [unknown?, ...infer Later]
  ? Later
  : [];

/** Whether `Element` is declared as a `Partial<T>`, as that of a method with `@FilterFields` is. */
type IsPartial<Element, T> = [Element] extends [never]
  ? false
  : [NonNullable<Element>] extends [Partial<T>]
    ? [keyof NonNullable<T>] extends [keyof NonNullable<Element>]
      ? true
      : false
    : false;

type Fits<Result, Wanted, Element, T> = [Result] extends [Wanted] ? true : IsPartial<Element, T>;

/** The values of `each` under which an emission holds a collection of `T`, as they are written. */
type PlacesOf<Emission, T, Where = EachOf<Emission>> = Where extends `${number}`
  ? never
  : Where extends unknown
    ? [MemberOf<Emission, Where>] extends [T]
      ? Where extends string
        ? `'${Where}'`
        : Extract<Where, number | true>
      : never
    : never;

type WrongElements<Result, T> = [PlacesOf<EmissionOf<Result>, T>] extends [never]
  ? Problem<"The rule does not fit the method's elements. For a collection inside each, add the option each">
  : Problem<`Add the option each: ${PlacesOf<EmissionOf<Result>, T>}`>;

type Filters<Result, T, Where> = [Where] extends [Each]
  ? Fits<Result, Giving<Holding<T, Where>>, MemberOf<EmissionOf<Result>, Where>, T> extends true
    ? unknown
    : Problem<'The option each names no collection that fits the rule'>
  : Fits<
        Result,
        Stream<T> | PromiseLike<Iterable<T> | Stream<T>>,
        ElementOf<Awaited<Result>>,
        T
      > extends true
    ? unknown
    : WrongElements<Result, T>;

type UnknownFields<S, T> = {
  [Key in keyof S & string]: S[Key] extends SomeFlags ? never : Key extends KeyOf<T> ? never : Key;
}[keyof S & string];

/** A shape's rules may need more of an element than the method declares, so they are not checked. */
type Shapes<S, T> =
  S extends Exact<S, T, never>
    ? unknown
    : [UnknownFields<S, T>] extends [never]
      ? Exact<S, T, never>
      : Problem<`The element has no field ${UnknownFields<S, T>}`>;

/** `unknown` if the method `M` meets the needs, and otherwise a type that names the problem. When one
 * decorator's type is assigned to another's, `M` is `any`, which meets all needs. */
export type Meets<M, Needs> = unknown extends Needs | M
  ? unknown
  : M extends (...args: infer Given) => infer Result
    ? (Needs extends { arguments: infer Args extends readonly unknown[] }
        ? Takes<Given, Args> extends true
          ? unknown
          : Problem<"The rule's arguments are not the method's">
        : unknown) &
        (Needs extends { filters: infer T; each: infer Where }
          ? Filters<Result, T, Where>
          : unknown) &
        (Needs extends { authorizes: infer T }
          ? Fits<Result, Giving<T>, EmissionOf<Result>, T> extends true
            ? unknown
            : Problem<"The rule does not fit the method's result">
          : unknown) &
        (Needs extends { shape: infer S; each: infer Where }
          ? Shapes<
              S,
              Where extends Each ? RecordOf<EmissionOf<Result>, Where> : RecordOfResult<Result>
            >
          : unknown) &
        (Needs extends { keeps: infer Kept; each: infer Where; of: infer Side }
          ? unknown extends HasKeys<
              EmissionOf<Side extends 'arguments' ? Given[number] : Result>,
              Where,
              Kept
            >
            ? unknown
            : Problem<'The option each or keep names a key that is not there'>
          : unknown)
    : never;
