import type { Observable } from 'rxjs';
import type { Exact, RecordOf, ShownIn, SomeRule } from '../fields/types.js';
import type { Each } from '../members/shape.js';
import { callable } from '../foundation/validate.js';
import { nameOf } from '../rules/rule.js';
import { kindUnknown, type ReturnKind } from './return-kind.js';
import { declareAll, type EmissionOf, type MethodRules, type RecordOfResult } from './plan.js';
import { enforcedBy, kindOf, wrap, type Method } from './wrap.js';

/**
 * Before TypeScript 6, the rules are first checked without an inline `function`, against the bare
 * constraint. That pass must let them through to the real one.
 */
type WhileUninferred<Args> = [Args, never[]] extends [never[], Args] ? object : never;

/** A result with the shape applied to what it gives. */
type Shaped<Result, S, Where, Masked> =
  Result extends Observable<infer T>
    ? Observable<ShownIn<T, S, Where, Masked>>
    : Result extends AsyncGenerator<infer T, infer Returned, infer Sent>
      ? AsyncGenerator<ShownIn<T, S, Where, Masked>, Returned, Sent>
      : Result extends AsyncIterable<infer T>
        ? AsyncIterable<ShownIn<T, S, Where, Masked>>
        : Result extends PromiseLike<infer Later>
          ? Promise<Shaped<Later, S, Where, Masked>>
          : ShownIn<Result, S, Where, Masked>;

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
  ? { shape: Exact<PartsOf<Entry>['shape'], Records<Result, WhereOf<Entry>>> }
  : Exact<Entry, RecordOfResult<Result>>;

type ShapedFunction<
  F extends Method,
  Parts extends Record<'shape' | 'where' | 'masked', unknown>,
> = (
  this: ThisParameterType<F>,
  ...args: Parameters<F>
) => Shaped<ReturnType<F>, Parts['shape'], Parts['where'], Parts['masked']>;

/** `secure`, for functions that return `Returns`. With `filterFields`, the result's type follows the shape. */
export interface Secure<Returns> {
  <F extends (...args: never[]) => Returns, const Entry>(
    fn: F,
    rules: RulesOf<F> & {
      filterFields: Entry & NoInfer<ExactEntry<Entry, ReturnType<F>>>;
    },
  ): unknown extends Entry ? F : ShapedFunction<F, PartsOf<Entry>>;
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
