import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { catchError, concatMap, defer, from, map, type Observable } from 'rxjs';
import { permitAll, runWith, type Authentication } from '../../index.js';
import { isAsyncIterable } from '../../internals.js';
import { preAuthorize } from '../../rxjs.js';
import type { Authenticator } from './authenticator.js';
import { isAuthorized } from './authorize.js';
import { handlerKindOf } from './handlers.js';
import { refuseSkippedHandler } from './skipped-handlers.js';
import { eventsAsCaller } from './subscriptions.js';
import { rethrowFor } from './transport-errors.js';

function handleAs(
  caller: Authentication,
  context: ExecutionContext,
  next: CallHandler<unknown>,
): Observable<unknown> {
  const [type, handler] = [context.getClass(), context.getHandler()];
  const kind = handlerKindOf(type, handler);
  // Nest runs the handler on subscription, which `runWith` puts in scope too.
  const handled = runWith(caller, () => refuseSkippedHandler(context, next));
  if (kind === 'subscription') {
    return handled.pipe(
      map((result) => (isAsyncIterable(result) ? eventsAsCaller(result, caller, context) : result)),
    );
  }
  // A guard checks only once, but an SSE stream must also end when its authentication expires or is
  // revoked.
  const isGuardedSse = kind === 'sse' && isAuthorized(type, handler);
  return isGuardedSse ? handled.pipe(preAuthorize(permitAll, { authentication: caller })) : handled;
}

/** Puts the caller in scope for the handler and for the stream that it returns. */
export class ScopeInterceptor implements NestInterceptor {
  constructor(private readonly authenticator: Authenticator) {}

  intercept(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    return defer(() => {
      const caller = this.authenticator(context);
      if (!(caller instanceof Promise)) return handleAs(caller, context, next);
      return from(caller).pipe(concatMap((known) => handleAs(known, context, next)));
    }).pipe(catchError((error: unknown) => rethrowFor(context, error)));
  }
}
