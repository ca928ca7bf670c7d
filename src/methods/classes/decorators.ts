import type { Observable } from 'rxjs';
import type { Exact, OpenShape, RecordOf } from '../../streams/fields/types.js';
import { callable, throwConfigError } from '../../foundation/validate.js';
import type { Each, HasKeys, Holding, PlaceKey } from '../../streams/each/types.js';
import type { FieldOptions } from '../../streams/operators/field-options.js';
import type {
  AuthorizeOptions,
  FilterOptions,
  KeepOptions,
  NoKeep,
  WhileAuthorizedOptions,
} from '../../streams/operators/options.js';
import type { Rule } from '../../rules/rule.js';
import type { ReturnKind } from '../return-kind.js';
import {
  declare,
  type EmissionOf,
  type MethodCheck,
  type MethodOptions,
  type PreFilterOptions,
  type RecordOfResult,
} from '../plan.js';
import { decoratorOf } from './decorate.js';
import type { Class } from './members.js';

/** Decorates a class, or a method that returns `Returns`, under either decorator standard. */
export interface SecurityDecorator<Returns = unknown> {
  <C extends Class>(type: C, context?: ClassDecoratorContext): C;
  <M extends (...args: never[]) => Returns>(method: M, context: { readonly kind: 'method' }): M;
  <M extends (...args: never[]) => Returns>(
    holder: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<M>,
  ): TypedPropertyDescriptor<M>;
}

/** What a decorator, or a table's entry, takes beyond the options of its check. */
export interface Override {
  /** Replace the class's rule for the same check, where otherwise both must grant. */
  override?: boolean;
}

type Stream<T> = Observable<T> | AsyncIterable<T>;
type Giving<T> = Stream<T> | PromiseLike<T | Stream<T>>;
type Args = readonly unknown[];

/**
 * `unknown` if a shape's fields are in what a method gives. Its rules may need more than is
 * declared there.
 */
type Fits<S, Where, M> = M extends (...args: never[]) => infer Result
  ? S extends Exact<
      S,
      Where extends Each ? RecordOf<EmissionOf<Result>, Where> : RecordOfResult<Result>
    >
    ? unknown
    : never
  : never;

/** Decorates a class, or a method whose elements have the shape's fields. */
interface ShapeDecorator<Returns, S, Where> {
  <C extends Class>(type: C, context?: ClassDecoratorContext): C;
  <M extends (...args: never[]) => Returns>(
    method: M,
    context: { readonly kind: 'method' } & Fits<S, Where, M>,
  ): M;
  <M extends (...args: never[]) => Returns>(
    holder: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<M> & Fits<S, Where, M>,
  ): TypedPropertyDescriptor<M>;
}

/** `unknown` if the keys of `each` and `keep` are in a method's arguments, or in what it gives. */
type Keeps<M, Side, Where, Kept> = M extends (...args: infer Given) => infer Result
  ? HasKeys<EmissionOf<Side extends 'arguments' ? Given[number] : Result>, Where, Kept>
  : never;

/**
 * Decorates a class, or a method that has the keys which `keep` names, and the fields of a shape
 * `S`.
 */
interface KeepDecorator<Returns, Side, Where, Kept, S = object> {
  <C extends Class>(type: C, context?: ClassDecoratorContext): C;
  <M extends (...args: never[]) => Returns>(
    method: M,
    context: { readonly kind: 'method' } & Keeps<M, Side, Where, Kept> & Fits<S, Where, M>,
  ): M;
  <M extends (...args: never[]) => Returns>(
    holder: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<M> & Keeps<M, Side, Where, Kept> & Fits<S, Where, M>,
  ): TypedPropertyDescriptor<M>;
}

/** The rule decorators, for methods that return `Returns`. */
export interface Decorators<Returns> {
  PreAuthorize: <A extends Args = Args, This = unknown>(
    rule: Rule<A, A, This>,
    options?: MethodOptions<AuthorizeOptions<A>> & Override,
  ) => SecurityDecorator<Returns>;
  WhileAuthorized: <A extends Args = Args, This = unknown>(
    rule: Rule<A, A, This>,
    options?: MethodOptions<WhileAuthorizedOptions<A>> & Override,
  ) => SecurityDecorator<Returns>;
  PreFilter: (<
    T,
    const Where extends PlaceKey,
    const Kept extends PlaceKey = never,
    A = Args,
    This = unknown,
  >(
    rule: Rule<T, A, This>,
    options: PreFilterOptions & Override & KeepOptions<Where, Kept>,
  ) => KeepDecorator<Returns, 'arguments', Where, Kept>) &
    (<T, A = Args, This = unknown>(
      rule: Rule<T, A, This>,
      options?: PreFilterOptions & Override & NoKeep & { each?: Each },
    ) => SecurityDecorator<Returns>);
  PostFilter: (<T, A = Args, This = unknown>(
    rule: Rule<T, A, This>,
    options?: MethodOptions<FilterOptions> & Override & NoKeep,
  ) => SecurityDecorator<Returns & NoInfer<Stream<T> | PromiseLike<Iterable<T> | Stream<T>>>>) &
    (<
      T,
      const Where extends PlaceKey,
      const Kept extends PlaceKey = never,
      A = Args,
      This = unknown,
    >(
      rule: Rule<T, A, This>,
      options: MethodOptions<FilterOptions> & Override & KeepOptions<Where, Kept>,
    ) => KeepDecorator<Returns & NoInfer<Giving<Holding<T, Where>>>, 'result', Where, Kept>) &
    (<T, const Where extends Each, A = Args, This = unknown>(
      rule: Rule<T, A, This>,
      options: MethodOptions<FilterOptions> & Override & NoKeep & { each: Where },
    ) => SecurityDecorator<Returns & NoInfer<Giving<Holding<T, Where>>>>);
  PostAuthorize: <T, A = Args, This = unknown>(
    rule: Rule<T, A, This>,
    options?: MethodOptions<AuthorizeOptions<T>> & Override,
  ) => SecurityDecorator<Returns & NoInfer<Stream<T> | PromiseLike<T | Stream<T>>>>;
  FilterFields: (<
    const S extends OpenShape,
    const Where extends PlaceKey,
    const Kept extends PlaceKey = never,
  >(
    shape: S,
    options: MethodOptions<FieldOptions<Where>> & Override & KeepOptions<Where, Kept>,
  ) => KeepDecorator<Returns, 'result', Where, Kept, S>) &
    (<const S extends OpenShape, const Where extends Each | undefined = undefined>(
      shape: S,
      options?: MethodOptions<FieldOptions<Where>> & Override & NoKeep,
    ) => ShapeDecorator<Returns, S, Where>);
}

/** Makes one of an entry's decorators, which takes a plain method to be of `plainKind`. */
export function decoratorFor(name: keyof Decorators<unknown>, plainKind?: ReturnKind): never {
  const check = name.replace(/^./, (first) => first.toLowerCase()) as MethodCheck;
  const factory = (rule: unknown, options?: unknown): unknown =>
    decoratorOf({ name, declaration: declare(check, rule, options, true), plainKind });
  // Each entry declares the type, which depends on what its methods return.
  return factory as never;
}

/**
 * Exempts a method from its class's rules. On a class, marks each of its own methods that has no
 * rule.
 */
export function Public(...none: []): SecurityDecorator {
  for (const argument of none as unknown[])
    throwConfigError('@Public', argument, 'Write @Public().');
  return decoratorOf({ name: 'Public' }) as SecurityDecorator;
}

/** One decorator that does what the given ones do when written from top to bottom. */
export function composeDecorators(
  ...decorators: ((...args: never[]) => unknown)[]
): SecurityDecorator {
  if (decorators.length === 0)
    throwConfigError('composeDecorators', decorators, 'Pass at least one decorator.');
  const steps = decorators.map(
    (each) => callable('composeDecorators', each) as (...args: unknown[]) => unknown,
  );
  return ((...args: unknown[]) => {
    // What is handed from one to the next is a legacy member's descriptor, or else the first
    // argument.
    const handed = args.length > 2 ? 2 : 0;
    for (const step of steps.toReversed()) args[handed] = step(...args) ?? args[handed];
    return args[handed];
  }) as SecurityDecorator;
}
