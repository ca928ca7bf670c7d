import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { catchError, concatMap, defer, map, type Observable } from 'rxjs';
import { permitAll, runWith } from '../../index.js';
import { isAsyncIterable } from '../../internals.js';
import { preAuthorize, withAuthentication } from '../../rxjs.js';
import type { Authenticator } from './authenticator.js';
import { isAuthorized } from './authorize.js';
import { kindOf } from './handlers.js';
import { refuseSkippedHandler } from './skipped-handlers.js';
import { eventsAsCaller } from './subscriptions.js';
import { rethrowFor } from './transport-errors.js';

/** Puts the caller in scope for the handler and for the stream that it returns. */
export class ScopeInterceptor implements NestInterceptor {
  constructor(private readonly authenticator: Authenticator) {}

  intercept(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    const [type, handler] = [context.getClass(), context.getHandler()];
    const kind = kindOf(type, handler);
    return defer(() => this.authenticator(context)).pipe(
      concatMap((authentication) => {
        // Nest runs the handler on subscription, so that must be in scope as well as handle().
        const handled = runWith(authentication, () =>
          refuseSkippedHandler.intercept(context, next),
        ).pipe(withAuthentication(authentication));
        if (kind === 'subscription') {
          return handled.pipe(
            map((result) =>
              isAsyncIterable(result) ? eventsAsCaller(result, authentication, context) : result,
            ),
          );
        }
        // A guard checks only once, but an SSE stream must also end when its authentication expires
        // or is revoked.
        const isGuardedSse = kind === 'sse' && isAuthorized(type, handler);
        return isGuardedSse ? handled.pipe(preAuthorize(permitAll, { authentication })) : handled;
      }),
      catchError((error: unknown) => rethrowFor(context, error)),
    );
  }
}
