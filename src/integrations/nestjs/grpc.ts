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

/**
 * Delivers a client's stream of messages as the caller in scope. From the socket they arrive with
 * no user in scope.
 */
export function messagesAsCaller(messages: unknown): unknown {
  if (!isObservable(messages)) return messages;
  // Nest calls `drainBuffer` after the handler has run, to deliver the messages that arrived
  // earlier.
  const { drainBuffer } = messages as { drainBuffer?: unknown };
  return Object.assign(messages.pipe(withAuthentication()), { drainBuffer });
}

/**
 * After a client's last message, Nest 11's error listener throws on any error, which would end the
 * process. This catches that throw.
 */
export function preventCrashOnLateError(call: unknown): void {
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
