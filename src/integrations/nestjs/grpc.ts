import { EventEmitter } from 'node:events';
import { isObservable } from 'rxjs';
import { withAuthentication } from '../../rxjs.js';

/** Whether the method is a `@GrpcStreamMethod`. */
export function takesGrpcStream(method: object): boolean {
  const patterns = [Reflect.getMetadata('microservices:pattern', method) as unknown].flat();
  return patterns.some(
    (pattern) => (pattern as { streaming?: unknown } | undefined)?.streaming === 'rx_stream',
  );
}

/** A client's messages, which come from the socket as nobody, as the caller in scope. */
export function asCaller(messages: unknown): unknown {
  if (!isObservable(messages)) return messages;
  // Nest calls this once the handler has run, for what came before that.
  const { drainBuffer } = messages as { drainBuffer?: unknown };
  return Object.assign(messages.pipe(withAuthentication()), { drainBuffer });
}

/** Once a client has sent its last message, Nest 11's listener throws on any error, and ends the process. */
export function surviveError(call: unknown): void {
  if (!(call instanceof EventEmitter) || !('readableEnded' in call)) return;
  for (const listener of call.listeners('error') as ((error: unknown) => void)[]) {
    call.off('error', listener).on('error', (error: unknown) => {
      try {
        listener.call(call, error);
      } catch (thrown) {
        if (call.readableEnded !== true) throw thrown;
      }
    });
  }
}
