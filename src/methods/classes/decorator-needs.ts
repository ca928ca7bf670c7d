// What a decorator needs of the method that it is on. The needs are plain data in the decorator's
// type, so that a program can export a function that returns one, and have its declaration written.
import type { Observable } from 'rxjs';
import type {
  Each,
  EachOf,
  Holding,
  KeyOf,
  MemberOf,
  SiblingOf,
} from '../../streams/each/types.js';
import type { Exact, RecordOf, SomeFlags } from '../../streams/fields/types.js';
import type { ElementOf, EmissionOf, RecordOfResult } from '../plan.js';

/** No value has this type, so the compiler's error shows the message. */
type Problem<Message extends string> = Record<Message, never>;

type Stream<T> = Observable<T> | AsyncIterable<T>;
type Giving<T> = Stream<T> | PromiseLike<T | Stream<T>>;

/**
 * Gives `Then` if `Given` fits `Wanted`, and otherwise a type that includes `Else`.
 *
 * In a generic class the compiler cannot decide `T extends Doc`, and takes both branches of a plain
 * conditional type. But it leaves out a branch that is untyped, as the result of `JSON.parse` is.
 * So this gives `Then` there, provided that it is used as a return type.
 */
type IfFits<Given, Wanted, Then, Else> = Branch<
  [Given] extends [Wanted] ? 'fits' : ReturnType<JSON['parse']>,
  Then,
  Else
>;
type Branch<Answer, Then, Else> = Answer extends 'fits' ? Then : Else;

/** A rule may name only the first of a method's parameters. */
type StartingWith<Args extends readonly unknown[]> = readonly [...Args, ...unknown[]];

/** `Then` if `Element` is declared as a `Partial<T>`, as that of a method with `@FilterFields` is. */
type IfPartial<Element, T, Then, Else> = [Element] extends [never]
  ? Else
  : [Element, keyof T] extends [Partial<T>, keyof Element]
    ? Then
    : Else;

/** The values of `each` under which an emission holds a collection of `T`, as they are written. */
type PlacesOf<Emission, T, Where = EachOf<Emission>> = Where extends `${number}`
  ? never
  : number extends Where
    ? PlacesOf<Emission, T, 0>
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

type Filters<Result, T, Where, Then> = [Where] extends [Each]
  ? IfFits<
      Result,
      Giving<Holding<T, Where>>,
      Then,
      IfPartial<
        MemberOf<EmissionOf<Result>, Where>,
        T,
        Then,
        Problem<'The option each names no collection that fits the rule'>
      >
    >
  : IfFits<
      Result,
      Stream<T> | PromiseLike<Iterable<T> | Stream<T>>,
      Then,
      IfPartial<ElementOf<Awaited<Result>>, T, Then, WrongElements<Result, T>>
    >;

/** `Then` if the keys that `each` and `keep` name are there. */
type IfKeysFit<Given extends unknown[], Result, Needs, Then> = Needs extends {
  keeps: infer Kept;
  each: infer Where;
  of: infer Side;
}
  ? IfFits<
      Where | Kept,
      SiblingOf<EmissionOf<Side extends 'arguments' ? Given[number] : Result>, Where>,
      Then,
      Problem<'The option each or keep names a key that is not there'>
    >
  : Then;

/**
 * What a method's decorator returns: `Then` if the rule fits the method `M`, and otherwise a type that
 * names the problem. When one decorator's type is assigned to another's, `M` is not known, and fits.
 */
export type IfRuleFits<M, Needs, Then> = unknown extends M
  ? Then
  : M extends (...args: infer Given) => infer Result
    ? Needs extends { arguments: infer Args extends readonly unknown[] }
      ? IfFits<
          Given,
          StartingWith<Args>,
          Then,
          Problem<"The rule's arguments are not the method's. One that is optional may be undefined">
        >
      : Needs extends { filters: infer T; each: infer Where }
        ? Filters<Result, T, Where, IfKeysFit<Given, Result, Needs, Then>>
        : Needs extends { authorizes: infer T }
          ? IfFits<
              Result,
              Giving<T>,
              Then,
              IfPartial<
                EmissionOf<Result>,
                T,
                Then,
                Problem<"The rule does not fit the method's result">
              >
            >
          : IfKeysFit<Given, Result, Needs, Then>
    : never;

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

/** `unknown` if the method `M` has the fields that a shape names, and otherwise the problem. */
export type HasFields<M, Needs> = Needs extends { shape: infer S; each: infer Where }
  ? unknown extends M
    ? unknown
    : M extends (...args: never[]) => infer Result
      ? Shapes<S, Where extends Each ? RecordOf<EmissionOf<Result>, Where> : RecordOfResult<Result>>
      : never
  : unknown;
