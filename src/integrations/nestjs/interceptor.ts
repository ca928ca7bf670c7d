import type { ServerResponse } from 'node:http';
import {
  StreamableFile,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { catchError, concatMap, defer, from, map, tap, type Observable } from 'rxjs';
import { permitAll, refusalOf, runWith, type Authentication } from '../../index.js';
import { bareCall, endWithOwner, isAsyncIterable } from '../../internals.js';
import { preAuthorize } from '../../rxjs.js';
import type { Authenticator } from './authenticator.js';
import { isAuthorized } from './authorize.js';
import { handlerKindOf } from './handlers.js';
import { hasMethodRule, refuseSkippedHandler } from './skipped-handlers.js';
import { eventsAsCaller } from './subscriptions.js';
import { rethrowFor } from './transport-errors.js';

/** Ends the download of a route that has a rule when its caller's access ends. */
function guardFile(file: StreamableFile, caller: Authentication, context: ExecutionContext): void {
  const [type, handler] = [context.getClass(), context.getHandler()];
  if (!isAuthorized(type, handler) && !hasMethodRule(handler)) return;
  const stream = file.getStream();
  // On Express, Nest 11 would end the response cleanly, and the cut file would look whole.
  const response = context.switchToHttp().getResponse<Partial<ServerResponse>>();
  stream.once('error', (error) => {
    if (refusalOf(error) && response.headersSent) response.destroy?.();
  });
  endWithOwner(stream, bareCall(caller));
  if (refusalOf(stream.errored)) throw stream.errored as Error;
}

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
  // A guard checks only once, but an SSE stream or a download must also end when its authentication
  // expires or is revoked.
  if (kind === 'sse' && isAuthorized(type, handler))
    return handled.pipe(preAuthorize(permitAll, { authentication: caller }));
  if (kind !== 'route') return handled;
  return handled.pipe(
    tap((result) => {
      if (result instanceof StreamableFile) guardFile(result, caller, context);
    }),
  );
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
