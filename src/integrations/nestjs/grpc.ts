import { EventEmitter } from 'node:events';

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
