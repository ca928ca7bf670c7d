import {
  Inject,
  Injectable,
  Optional,
  UseGuards,
  type CanActivate,
  type ExecutionContext,
  type InjectionToken,
} from '@nestjs/common';
import { allOf, authorize, ConfigurationError, rulesOf, runWith, type Rule } from '../../index.js';
import { entryOf, noteFrameworkRule, processWide, recognizeGuards } from '../../internals.js';
import { AUTHENTICATOR, type Authenticator } from './authenticator.js';
import { handlesConnections, handlerKindOf, listIn, wasAdded } from './handlers.js';
import { refuseCallsIfMisplaced, USE_PRE_AUTHORIZE } from './misplaced.js';
import { rethrowFor } from './transport-errors.js';

/** Nest's key for the guards of a handler or a class. */
export const GUARDS = '__guards__';

interface RuleFactory<Providers extends unknown[]> {
  inject: InjectionToken[];
  useFactory: (...providers: Providers) => Rule<ExecutionContext>;
}

/** The Nest guard that one `@Authorize` adds. */
export interface RuleGuard extends CanActivate {
  /** Throws the transport's own error unless the rule grants. */
  check(context: ExecutionContext, call?: object): Promise<void>;
}

const { ruleGuards, written, publicMethods, deferredGuards } = processWide('nest guards', () => ({
  ruleGuards: new WeakSet<object>(),
  /** By prototype: each `@Authorize` on one of its methods, whatever has become of that method. */
  written: new WeakMap<object, { key: PropertyKey; guard: object }[]>(),
  /** The answers of `isPublic` by class and method, since each request asks. */
  publicMethods: new WeakMap<object, Map<object, boolean>>(),
  deferredGuards: new WeakMap<ExecutionContext, RuleGuard[]>(),
}));

/** The guard classes of every `@Authorize` on these classes and methods. */
export function ruleGuardsOn(...targets: object[]): object[] {
  return targets
    .flatMap((target) => listIn(GUARDS, target))
    .filter((guard) => ruleGuards.has(guard));
}

/** The guard classes of the nearest `@Authorize` that was written for a method, here or on a parent. */
export function guardsWrittenFor(prototype: object | null, key: string): object[] {
  if (!prototype) return [];
  const own = (written.get(prototype) ?? []).filter((each) => each.key === key);
  if (own.length > 0) return own.map(({ guard }) => guard);
  return guardsWrittenFor(Object.getPrototypeOf(prototype) as object | null, key);
}

/** Whether the method has `@Public()`, which exempts it from its class's `@Authorize`. */
export function isPublic(type: { prototype: unknown }, method: { readonly name: string }): boolean {
  const known = entryOf(publicMethods, type, () => new Map());
  const isNamed = (): boolean => Reflect.get(type.prototype as object, method.name) === method;
  return entryOf(known, method, () => isNamed() && rulesOf(type, method.name).public);
}

/**
 * Whether `@Authorize` guards the method. It cannot guard a method that is not a handler, since
 * Nest never calls one.
 */
export function isAuthorized(
  type: { prototype: unknown },
  method: { readonly name: string },
): boolean {
  const own = ruleGuardsOn(method).length > 0;
  if (handlesConnections(type, method)) return own;
  return (
    handlerKindOf(type, method) !== undefined &&
    (own || (ruleGuardsOn(type).length > 0 && !isPublic(type, method)))
  );
}

/**
 * A guard that runs after all of a handler's other guards. One of those may identify the caller, as
 * Passport's do, so `authenticate` and the `@Authorize` rules are deferred to this guard. It also
 * authenticates the caller before an SSE route sends its 200.
 */
export function lastGuard(authenticator: Authenticator): CanActivate {
  return {
    async canActivate(context: ExecutionContext): Promise<boolean> {
      for (const each of deferredGuards.get(context) ?? []) await each.check(context);
      const caller = authenticator(context);
      if (caller instanceof Promise)
        await caller.catch((error: unknown) => rethrowFor(context, error));
      return true;
    },
  };
}

function guardOf(
  { inject, useFactory }: RuleFactory<unknown[]>,
  onClass: boolean,
): new (...providers: never[]) => CanActivate {
  class AuthorizeGuard implements RuleGuard {
    private readonly rule: Rule<ExecutionContext>;

    constructor(
      private readonly authenticator: Authenticator,
      ...providers: unknown[]
    ) {
      if (!(authenticator as Authenticator | undefined)) {
        const fix =
          'Import StreamAuthzModule.forRoot({ authenticate }) in the root module, and in a testing module too.';
        throw new ConfigurationError('@Authorize', 'no way to tell who is calling', fix);
      }
      this.rule = useFactory(...providers);
    }

    canActivate(context: ExecutionContext): boolean | Promise<boolean> {
      const hasLastGuard = listIn(GUARDS, context.getHandler()).some(wasAdded);
      if (!hasLastGuard) return this.check(context).then(() => true);
      deferredGuards.set(context, [...(deferredGuards.get(context) ?? []), this]);
      return true;
    }

    async check(context: ExecutionContext, call?: object): Promise<void> {
      if (onClass && isPublic(context.getClass(), context.getHandler())) return;
      try {
        const caller = await this.authenticator(context, call);
        await runWith(caller, () => authorize(this.rule, context));
      } catch (error) {
        await rethrowFor(context, error);
      }
    }
  }
  [AUTHENTICATOR, ...inject].forEach((token, index) => {
    Inject(token)(AuthorizeGuard, undefined, index);
  });
  // So that the constructor can name the fix, where Nest would name only the token.
  Optional()(AuthorizeGuard, undefined, 0);
  Injectable()(AuthorizeGuard);
  ruleGuards.add(AuthorizeGuard);
  return AuthorizeGuard;
}

/**
 * Checks after the handler's other guards, before any header is sent. The subject is the
 * `ExecutionContext`. Takes a rule, or `{ inject, useFactory }` for a rule that needs providers.
 * It guards requests, and not your own calls of the method.
 *
 * @example
 * ```ts
 * import { hasRole } from 'stream-authz';
 * import { Authorize } from 'stream-authz/nestjs';
 *
 * @Authorize(hasRole('USER'))
 * class DocumentsController {}
 * ```
 */
export function Authorize<Providers extends unknown[] = []>(
  rule: Rule<ExecutionContext> | RuleFactory<Providers>,
): ClassDecorator & MethodDecorator {
  recognizeGuards(isAuthorized);
  const isFactory = 'useFactory' in Object(rule);
  // `allOf` validates the rule, so that an invalid one throws now and not at the first request.
  if (!isFactory) allOf(rule as Rule<ExecutionContext>);
  const factory = (isFactory ? rule : { inject: [], useFactory: () => rule }) as RuleFactory<
    unknown[]
  >;
  return (...site: [object, (string | symbol)?, PropertyDescriptor?]) => {
    const [target, key, descriptor] = site;
    if (key !== undefined && (typeof target === 'function' || !descriptor?.value)) {
      throw new ConfigurationError(`@Authorize on ${String(key)}`, 'no handler', USE_PRE_AUTHORIZE);
    }
    const guard = guardOf(factory, key === undefined);
    if (key !== undefined) written.set(target, [...(written.get(target) ?? []), { key, guard }]);
    Reflect.apply(UseGuards(guard), undefined, site);
    const prototype = typeof target === 'function' ? (target.prototype as object) : target;
    noteFrameworkRule(prototype, key);
    // A decorator above this one may yet make it a handler.
    queueMicrotask(() => {
      refuseCallsIfMisplaced(prototype, key as string | undefined);
    });
  };
}
