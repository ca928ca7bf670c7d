// By default Nest runs no guard and no interceptor on a field resolver. Turning them on would also
// run all of the program's own, so a field middleware does the work of our guard and interceptor.
import type { ExecutionContext } from '@nestjs/common';
import { rulesOf, runWith } from '../../index.js';
import { entryOf } from '../../internals.js';
import type { Application } from './application.js';
import { setCaller, rootPathOf, type Path } from './authenticator.js';
import { isAuthorized, ruleGuardsOn } from './authorize.js';
import { addToMetadata, functionOf, type Handler } from './handlers.js';
import { subscriberOf } from './subscriptions.js';
import { rethrowFor } from './transport-errors.js';

interface Field {
  readonly source: unknown;
  readonly args: unknown;
  readonly context: unknown;
  readonly info:
    | {
        readonly path: Path;
        readonly operation?: { readonly operation: string };
        readonly parentType?: { readonly name: string };
      }
    | undefined;
}

/** Nest's key for the middleware of a field resolver. */
export const FIELD_MIDDLEWARE = 'graphql:field_resolver_middleware';

/**
 * Several resolver classes may inherit the same method. Picks those for the field's parent type or,
 * if none matches, all of them, so that all their rules apply.
 */
function handlersFor(sharing: readonly Handler[], info: Field['info']): readonly Handler[] {
  const ofType = sharing.filter(
    ({ type }) => Reflect.getMetadata('graphql:resolver_type', type) === info?.parentType?.name,
  );
  return ofType.length > 0 ? ofType : sharing;
}

function middlewareFor(
  method: object,
  sharing: readonly Handler[],
  application: Application,
): object {
  let nestRunsGuards: boolean | undefined;
  return async ({ source, args, context, info }: Field, next: () => Promise<unknown>) => {
    // Nest 11 gives a reference resolver's three arguments as the first three.
    const given = info ? [source, args, context, info] : [source, undefined, args, context];
    const fieldInfo = given[3] as Field['info'];
    const root = rootPathOf(fieldInfo?.path);
    const calls = handlersFor(sharing, fieldInfo).map(({ type, name }) =>
      application.contextOf('graphql', type, name, given),
    );
    const isEvent = fieldInfo?.operation?.operation === 'subscription';
    const subscriber = isEvent ? subscriberOf(given[2]) : undefined;
    const [first] = calls as [ExecutionContext];
    nestRunsGuards ??= application.runsFieldGuards();
    try {
      if (root && subscriber) setCaller(root, subscriber);
      for (const call of nestRunsGuards ? [] : calls) {
        await application.check(ruleGuardsOn(call.getClass(), method), call, root);
      }
      return await runWith(await application.authenticator(first, root), next);
    } catch (error) {
      return rethrowFor(first, error);
    }
  };
}

function needsMiddleware(handler: Handler): boolean {
  const { type, name, kind } = handler;
  if (kind !== 'reference') return kind === 'field';
  // Under a middleware, Nest 11 hands its parameter decorators the wrong arguments.
  return isAuthorized(type, functionOf(handler)) || rulesOf(type, name).checks.length > 0;
}

/**
 * Makes each field resolver run as the caller, and checks the `@Authorize` of the
 * method and of its class.
 */
export function guardFields(handlers: readonly Handler[], application: Application): void {
  const byMethod = new Map<object, Handler[]>();
  for (const handler of handlers.filter(needsMiddleware))
    entryOf(byMethod, functionOf(handler), () => []).push(handler);
  for (const [method, sharing] of byMethod)
    addToMetadata(FIELD_MIDDLEWARE, method, middlewareFor(method, sharing, application), 'first');
}
