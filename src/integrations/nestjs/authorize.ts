import {
  Inject,
  Injectable,
  SetMetadata,
  UseGuards,
  type CanActivate,
  type ExecutionContext,
  type InjectionToken,
} from '@nestjs/common';
import { allOf, authorize, rulesOf, type Rule } from '../../index.js';
import { AUTHENTICATOR, type Authenticator } from './authenticator.js';
import { rethrowFor } from './transport-errors.js';

/** Marks a handler or class that has `@Authorize`. */
const GUARDED = 'stream-authz:guarded';

interface RuleFactory<Providers extends unknown[]> {
  inject: InjectionToken[];
  useFactory: (...providers: Providers) => Rule<ExecutionContext>;
}

/** Whether `@Authorize` is on the handler or its class. */
export function hasAuthorize(type: object, handler: object): boolean {
  return [handler, type].some((target) => Reflect.getMetadata(GUARDED, target) === true);
}

function isPublic(context: ExecutionContext): boolean {
  const [type, handler] = [context.getClass(), context.getHandler()];
  return (
    Reflect.get(type.prototype as object, handler.name) === handler &&
    rulesOf(type, handler.name).public
  );
}

function guardOf(
  { inject, useFactory }: RuleFactory<unknown[]>,
  onClass: boolean,
): new (...providers: never[]) => CanActivate {
  class AuthorizeGuard implements CanActivate {
    private readonly rule: Rule<ExecutionContext>;

    constructor(
      private readonly authenticator: Authenticator,
      ...providers: unknown[]
    ) {
      this.rule = useFactory(...providers);
    }

    async canActivate(context: ExecutionContext): Promise<boolean> {
      if (onClass && isPublic(context)) return true;
      try {
        await authorize(this.rule, context, { authentication: await this.authenticator(context) });
      } catch (error) {
        await rethrowFor(context, error);
      }
      return true;
    }
  }
  [AUTHENTICATOR, ...inject].forEach((token, index) => {
    Inject(token)(AuthorizeGuard, undefined, index);
  });
  Injectable()(AuthorizeGuard);
  return AuthorizeGuard;
}

/**
 * Checks in a Nest guard, before any header is sent. The subject is the `ExecutionContext`.
 * Takes a rule, or `{ inject, useFactory }` for a rule that needs providers.
 */
export function Authorize<Providers extends unknown[] = []>(
  rule: Rule<ExecutionContext> | RuleFactory<Providers>,
): ClassDecorator & MethodDecorator {
  const isFactory = 'useFactory' in Object(rule);
  // A rule that is not one is refused now, not at the first request.
  if (!isFactory) allOf(rule as Rule<ExecutionContext>);
  const factory = (isFactory ? rule : { inject: [], useFactory: () => rule }) as RuleFactory<
    unknown[]
  >;
  return (...site: [object, (string | symbol)?, PropertyDescriptor?]) => {
    for (const decorate of [UseGuards(guardOf(factory, !site[2])), SetMetadata(GUARDED, true)]) {
      Reflect.apply(decorate, undefined, site);
    }
  };
}

/** Whether the call is to an `@Sse` route that `@Authorize` guards. */
export function isAuthorizedSse(context: ExecutionContext): boolean {
  const handler = context.getHandler();
  const isSse = Reflect.getMetadata('__sse__', handler) === true;
  return isSse && hasAuthorize(context.getClass(), handler) && !isPublic(context);
}
