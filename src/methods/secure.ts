import type { Observable } from 'rxjs';
import type { Exact, RecordOf, ShownIn, SomeRule } from '../streams/fields/types.js';
import type { Each, KeptOf, SiblingOf } from '../streams/each/types.js';
import { callable } from '../foundation/validate.js';
import type { KeepOptions } from '../streams/operators/options.js';
import { nameOf } from '../rules/rule.js';
import { kindUnknown, type ReturnKind } from './return-kind.js';
import { declareAll, type EmissionOf, type MethodRules, type RecordOfResult } from './plan.js';
import { enforcedBy, kindOf, wrap, type Method } from './wrap.js';

/**
 * Before TypeScript 6, the rules are first checked without an inline `function`, against the bare
 * constraint. That pass must let them through to the real one.
 */
type WhileUninferred<Args> = [Args, never[]] extends [never[], Args] ? object : never;

/** What an entry's `keep`, if it has one, leaves of an emission. */
type AfterKeep<T, Entry> = unknown extends Entry
  ? T
  : Entry extends KeepOptions<infer Where, infer Kept>
    ? KeptOf<T, Where, Kept>
    : T;

/** What a `filterFields` entry, if there is one, leaves of an emission. */
type AfterFields<T, Entry> = unknown extends Entry
  ? T
  : AfterKeep<
      ShownIn<T, PartsOf<Entry>['shape'], PartsOf<Entry>['where'], PartsOf<Entry>['masked']>,
      Entry
    >;

/** `Kept` has the entries of `postFilter` and of `postAuthorize`. */
type Left<T, Kept extends Pair, Fields> = AfterFields<
  AfterKeep<AfterKeep<T, Kept[0]>, Kept[1]>,
  Fields
>;

type Pair = [unknown, unknown];

/** A result with the entries' `keep` and shape applied to what it gives. */
type Shaped<Result, Kept extends Pair, Fields> =
  Result extends Observable<infer T>
    ? Observable<Left<T, Kept, Fields>>
    : Result extends AsyncGenerator<infer T, infer Returned, infer Sent>
      ? AsyncGenerator<Left<T, Kept, Fields>, Returned, Sent>
      : Result extends AsyncIterable<infer T>
        ? AsyncIterable<Left<T, Kept, Fields>>
        : Result extends PromiseLike<infer Later>
          ? Promise<Shaped<Later, Kept, Fields>>
          : Left<Result, Kept, Fields>;

type Records<Result, Where> = [Where] extends [Each]
  ? RecordOf<EmissionOf<Result>, Where>
  : RecordOfResult<Result>;

type RulesOf<F extends Method> = MethodRules<Parameters<F>, ReturnType<F>, ThisParameterType<F>>;

type WhereOf<Entry> = Entry extends { each: infer Where extends Each } ? Where : undefined;
type MaskedOf<Entry> = Entry extends { mask: (...args: never[]) => infer Masked } ? Masked : never;

/** An entry's parts, whether or not it has options. */
type PartsOf<Entry> = Entry extends { shape: infer S }
  ? S extends true | SomeRule
    ? { shape: Entry; where: undefined; masked: never; exactAt: 'entry' }
    : { shape: S; where: WhereOf<Entry>; masked: MaskedOf<Entry>; exactAt: 'shape' }
  : { shape: Entry; where: undefined; masked: never; exactAt: 'entry' };

type ExactEntry<Entry, Result> = PartsOf<Entry>['exactAt'] extends 'shape'
  ? {
      shape: Exact<PartsOf<Entry>['shape'], Records<Result, WhereOf<Entry>>>;
      keep?: readonly SiblingOf<EmissionOf<Result>, WhereOf<Entry>>[];
    }
  : Exact<Entry, RecordOfResult<Result>>;

/**
 * `unknown` if either entry has `keep`. As a bound, it would leave an inline rule untyped in
 * TypeScript 5.9.
 */
type HavingKeep<Filter, Authorize> = Filter extends { keep: readonly unknown[] }
  ? unknown
  : Authorize extends { keep: readonly unknown[] }
    ? unknown
    : never;

type ShapedFunction<F extends Method, Kept extends Pair, Fields> = (
  this: ThisParameterType<F>,
  ...args: Parameters<F>
) => Shaped<ReturnType<F>, Kept, Fields>;

/**
 * `secure`, for functions that return `Returns`. The result's type follows `keep` and the shape of
 * `filterFields`.
 */
export interface Secure<Returns> {
  <
    F extends (...args: never[]) => Returns,
    const Entry,
    const Filter = unknown,
    const Authorize = unknown,
  >(
    fn: F,
    rules: RulesOf<F> & {
      postFilter?: Filter;
      postAuthorize?: Authorize;
      filterFields: Entry & NoInfer<ExactEntry<Entry, ReturnType<F>>>;
    },
  ): unknown extends Entry ? F : ShapedFunction<F, [Filter, Authorize], Entry>;
  <F extends (...args: never[]) => Returns, const Filter = unknown, const Authorize = unknown>(
    fn: F,
    rules: RulesOf<F> & { postFilter?: Filter; postAuthorize?: Authorize } & NoInfer<
        unknown extends Filter & Authorize ? unknown : HavingKeep<Filter, Authorize>
      > &
      ({ postFilter: unknown } | { postAuthorize: unknown }),
  ): unknown extends Filter & Authorize ? F : ShapedFunction<F, [Filter, Authorize], unknown>;
  <F extends (...args: never[]) => Returns>(
    fn: F,
    rules: RulesOf<F> | WhileUninferred<Parameters<F>>,
  ): F;
}

/** Makes an entry's `secure`, which takes a plain function to be of `plainKind`. */
export function secureFor<Returns>(plainKind?: ReturnKind): Secure<Returns> {
  return <F extends Method>(original: F, rules: unknown): F => {
    const method = nameOf(callable('secure fn', original));
    const declarations = declareAll('secure', rules, false);
    const kind = kindOf(original) ?? plainKind;
    if (!kind) throw kindUnknown(method);
    const beneath = enforcedBy(original) ?? [];
    return wrap({ original, method, kind, declarations, beneath }) as F;
  };
}
