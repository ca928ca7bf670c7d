import type { Observable } from 'rxjs';
import type { Exact, RecordOf, ShownIn, SomeRule } from '../streams/fields/types.js';
import type { Each, KeptOf, SiblingOf } from '../streams/each/types.js';
import { callable } from '../foundation/validate.js';
import type { KeepOptions } from '../streams/operators/options.js';
import type { InTurn } from '../streams/operators/signatures.js';
import { nameOf } from '../rules/rule.js';
import { kindUnknown, type ReturnKind } from './return-kind.js';
import { declareAll, type EmissionOf, type MethodRules, type RecordOfResult } from './plan.js';
import { enforcedBy, returnKindOf, wrap, type Method } from './wrap.js';

/**
 * With an inline function, the rules may first be checked while `F` is its bare constraint. That
 * pass must let them through to the real one.
 */
type WhileUninferred<F> = CallableFunction extends F ? object : never;

type ResultOf<F> = F extends (...args: never[]) => infer Result ? Result : never;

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

/** Infers an entry, and leaves its checking to `MethodRules`, which names a mistake more plainly. */
type Inferring<Entry> = Entry extends { keep: unknown } ? Entry : object;

/** `never` unless the entry has `keep`. */
type Keep<Entry> = Entry extends { keep: readonly unknown[] } ? Entry : never;

/**
 * `secure`, for functions that return `Returns`. The result's type follows `keep` and the shape of
 * `filterFields`. `Args` can be inferred from where the result goes, which types the parameters of
 * an inline function.
 */
export interface Secure<Returns> extends InTurn {
  <
    F extends CallableFunction,
    const Fields = unknown,
    const Filter = unknown,
    const Authorize = unknown,
    Args extends readonly unknown[] = never[],
  >(
    fn: F & ((...args: Args) => Returns),
    rules:
      | (MethodRules<NoInfer<Args>, ResultOf<F>, ThisParameterType<F>> & {
          postFilter?: Inferring<Filter>;
          postAuthorize?: Inferring<Authorize>;
          filterFields?: Fields & NoInfer<ExactEntry<Fields, ResultOf<F>>>;
        })
      | WhileUninferred<F>,
  ): [unknown, Keep<Filter> | Keep<Authorize>] extends [Fields, never]
    ? F
    : (
        this: ThisParameterType<F>,
        ...args: Args
      ) => Shaped<ResultOf<F>, [Filter, Authorize], Fields>;
}

/** Makes an entry's `secure`, which takes a plain function to be of `plainKind`. */
export function secureFor<Returns>(plainKind?: ReturnKind): Secure<Returns> {
  const secure = (original: Method, rules: unknown): Method => {
    const method = nameOf(callable('secure fn', original));
    const declarations = declareAll('secure', rules, false);
    const kind = returnKindOf(original) ?? plainKind;
    if (!kind) throw kindUnknown(method);
    const beneath = enforcedBy(original) ?? [];
    return wrap({ original, method, kind, declarations, beneath });
  };
  return secure as never;
}
