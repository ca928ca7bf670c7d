// A rule such as `@PreAuthorize` is asked when the handler is called. An interceptor that answers
// by itself, as a cache does, would skip it, so such an answer is refused.
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { tap, type Observable } from 'rxjs';
import { ConfigurationError } from '../../index.js';
import { addToMetadata, INTERCEPTORS, listIn } from './handlers.js';

const reached = new WeakSet<ExecutionContext>();

const innermost: NestInterceptor = {
  intercept(context, next) {
    reached.add(context);
    return next.handle();
  },
};

/** Makes `refuseSkippedHandler` apply to this handler. */
export function requireCall(handler: object): void {
  addToMetadata(INTERCEPTORS, handler, innermost, 'last');
}

/** Whether the handler has a rule such as `@PreAuthorize`, so that it was given to `requireCall`. */
export const hasMethodRule = (handler: object): boolean =>
  listIn(INTERCEPTORS, handler).includes(innermost);

/** Fails an answer that an interceptor after this one gives without calling the handler. */
export function refuseSkippedHandler(
  context: ExecutionContext,
  next: CallHandler<unknown>,
): Observable<unknown> {
  const handler = context.getHandler();
  if (!hasMethodRule(handler)) return next.handle();
  return next.handle().pipe(
    tap(() => {
      if (reached.has(context)) return;
      throw new ConfigurationError(
        `${context.getClass().name}.${handler.name}`,
        "an interceptor's answer, such as a cached one, that skips the handler's rules",
        'Replace @PreAuthorize with @Authorize, which is asked before interceptors. ' +
          'Under any other rule, remove the interceptor and cache inside the handler.',
      );
    }),
  );
}
