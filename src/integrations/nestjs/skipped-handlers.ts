// A rule such as `@PreAuthorize` is asked when the handler is called. An interceptor that answers
// by itself, as a cache does, would skip it, so such an answer is refused.
import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { catchError, tap } from 'rxjs';
import { ConfigurationError } from '../../index.js';
import { INTERCEPTORS, updateMetadataList } from './handlers.js';
import { rethrowFor } from './transport-errors.js';

const reached = new WeakSet<ExecutionContext>();

const innermost: NestInterceptor = {
  intercept(context, next) {
    reached.add(context);
    return next.handle();
  },
};

/** Makes `refuseSkippedHandler` apply to this handler. */
export function requireCall(handler: object): void {
  const isOurs = (each: object): boolean => each === innermost;
  updateMetadataList(INTERCEPTORS, handler, isOurs, (others) => [...others, innermost]);
}

/** Fails an answer that an interceptor after this one gives without calling the handler. */
export const refuseSkippedHandler = {
  intercept(context, next) {
    const handler = context.getHandler();
    const own = Reflect.getMetadata(INTERCEPTORS, handler) as object[] | undefined;
    if (!own?.includes(innermost)) return next.handle();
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
      catchError((error: unknown) => rethrowFor(context, error)),
    );
  },
} satisfies NestInterceptor<unknown, unknown>;
