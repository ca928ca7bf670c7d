import type { OpenShape } from '../../streams/fields/types.js';
import { callable, throwConfigError } from '../../foundation/validate.js';
import type { PlaceKey } from '../../streams/each/types.js';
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
  type MethodCheck,
  type MethodOptions,
  type PreFilterOptions,
  type StreamOptions,
} from '../plan.js';
import { decoratorOf } from './decorate.js';
import type { HasFields, IfRuleFits } from './decorator-needs.js';
import type { Class } from './members.js';

/**
 * Decorates a class, or a method that returns `Returns`, under either decorator standard. `Needs` is
 * inferred: it says what else the rule or the shape needs of the method.
 */
export interface SecurityDecorator<Returns = unknown, Needs = unknown> {
  <C extends Class>(type: C, context?: ClassDecoratorContext): C;
  <M extends (...args: never[]) => Returns>(
    method: M,
    context: { readonly kind: 'method' } & NoInfer<HasFields<M, Needs>>,
  ): IfRuleFits<M, Needs, M>;
  <M extends (...args: never[]) => Returns>(
    holder: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<M> & NoInfer<HasFields<M, Needs>>,
  ): IfRuleFits<M, Needs, TypedPropertyDescriptor<M>>;
}

/** What a decorator, or a table's entry, takes beyond the options of its check. */
export interface Override {
  /** Replace the class's rule for the same check, where otherwise both must grant. */
  override?: boolean;
}

type Args = readonly unknown[];

/** What `@PostFilter` and `@PostAuthorize` take, and need of a method that has no `each`. */
interface ResultRoles<T> {
  filter: { options: FilterOptions; needs: { filters: T; each: undefined } };
  authorize: { options: AuthorizeOptions<T>; needs: { authorizes: T } };
}

type ResultOptions<T, Role extends keyof ResultRoles<T>> = StreamOptions<
  ResultRoles<T>[Role]['options']
> &
  Override;

type ResultDecorator<Returns, Role extends keyof ResultRoles<unknown>> = (<
  T,
  A = Args,
  This = unknown,
  const Where extends boolean = false,
>(
  rule: Rule<T, A, This>,
  options?: ResultOptions<T, Role> & NoKeep<Where>,
) => SecurityDecorator<
  Returns,
  NoInfer<Where extends true ? { filters: T; each: true } : ResultRoles<T>[Role]['needs']>
>) &
  (<T, const Where extends PlaceKey, const Kept extends PlaceKey = never, A = Args, This = unknown>(
    rule: Rule<T, A, This>,
    options: ResultOptions<T, Role> & KeepOptions<Where, Kept>,
  ) => SecurityDecorator<Returns, NoInfer<{ filters: T; each: Where; keeps: Kept; of: 'result' }>>);

/** The rule decorators, for methods that return `Returns`. */
export interface Decorators<Returns> {
  PreAuthorize: <A extends Args = Args, This = unknown>(
    rule: Rule<A, A, This>,
    options?: MethodOptions<AuthorizeOptions<A>> & Override,
  ) => SecurityDecorator<Returns, NoInfer<{ arguments: A }>>;
  WhileAuthorized: <A extends Args = Args, This = unknown>(
    rule: Rule<A, A, This>,
    options?: StreamOptions<WhileAuthorizedOptions<A>> & Override,
  ) => SecurityDecorator<Returns, NoInfer<{ arguments: A }>>;
  PreFilter: (<
    T,
    const Where extends PlaceKey,
    const Kept extends PlaceKey = never,
    A = Args,
    This = unknown,
  >(
    rule: Rule<T, A, This>,
    options: PreFilterOptions & Override & KeepOptions<Where, Kept>,
  ) => SecurityDecorator<Returns, NoInfer<{ each: Where; keeps: Kept; of: 'arguments' }>>) &
    (<T, A = Args, This = unknown>(
      rule: Rule<T, A, This>,
      options?: PreFilterOptions & Override & NoKeep<boolean>,
    ) => SecurityDecorator<Returns>);
  PostFilter: ResultDecorator<Returns, 'filter'>;
  PostAuthorize: ResultDecorator<Returns, 'authorize'>;
  FilterFields: (<
    const S extends OpenShape,
    const Where extends PlaceKey,
    const Kept extends PlaceKey = never,
  >(
    shape: S,
    options: StreamOptions<FieldOptions<Where>> & Override & KeepOptions<Where, Kept>,
  ) => SecurityDecorator<Returns, NoInfer<{ shape: S; each: Where; keeps: Kept; of: 'result' }>>) &
    (<const S extends OpenShape, const Where extends true | undefined = undefined>(
      shape: S,
      options?: StreamOptions<FieldOptions<Where>> & Override & NoKeep,
    ) => SecurityDecorator<Returns, NoInfer<{ shape: S; each: Where }>>);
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
 * Exempts a method, function field, getter or setter from its class's rules. On a class, marks each
 * of its methods, getters and setters that neither has nor inherits a rule.
 *
 * @example
 * ```ts
 * import { PreAuthorize, Public } from 'stream-authz';
 *
 * @PreAuthorize(isMember)
 * class Service {
 *   @Public()
 *   async ping() {}
 * }
 * ```
 */
export function Public(...none: []): SecurityDecorator & {
  (member: unknown, context: { readonly kind: 'field' | 'getter' | 'setter' | 'accessor' }): void;
  (holder: object, key: string | symbol, descriptor?: PropertyDescriptor): void;
} {
  for (const argument of none as unknown[])
    throwConfigError('@Public', argument, 'Write @Public().');
  return decoratorOf({ name: 'Public' }) as ReturnType<typeof Public>;
}

/**
 * For a class that has no rule of its own, puts its members under the rules that are written on them
 * or inherited. A subclass of a class with a rule needs it. Under `experimentalDecorators`, so does a
 * class that has rules only on its methods.
 *
 * @example
 * ```ts
 * import { Guarded, PreAuthorize } from 'stream-authz';
 *
 * @Guarded()
 * class Service {
 *   @PreAuthorize(isMember)
 *   async remove() {}
 * }
 * ```
 */
export function Guarded(
  ...none: []
): <C extends Class>(type: C, context?: ClassDecoratorContext) => C {
  for (const argument of none as unknown[])
    throwConfigError('@Guarded', argument, 'Write @Guarded(). For a rule, use @PreAuthorize.');
  return decoratorOf({ name: 'Guarded' }) as SecurityDecorator;
}

/**
 * One decorator that does what the given ones do when written from top to bottom.
 *
 * @example
 * ```ts
 * import { composeDecorators, PostAuthorize, PreAuthorize } from 'stream-authz';
 *
 * const Readable = () => composeDecorators(PreAuthorize(isMember), PostAuthorize(canRead));
 * ```
 */
export function composeDecorators(
  ...decorators: ((...args: never[]) => unknown)[]
): SecurityDecorator {
  if (decorators.length === 0)
    throwConfigError('composeDecorators', decorators, 'Pass at least one decorator.');
  const given = decorators.map(
    (each) => callable('composeDecorators', each) as (...args: unknown[]) => unknown,
  );
  return ((...args: unknown[]) => {
    // Each hands the next a legacy member's descriptor, or else the first argument.
    const handed = args.length > 2 ? 2 : 0;
    for (const decorator of given.toReversed()) args[handed] = decorator(...args) ?? args[handed];
    return args[handed];
  }) as SecurityDecorator;
}
