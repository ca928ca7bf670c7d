import { hasMethods } from '../../foundation/type-checks.js';
import { DONE, type Handling, type IteratorStep } from './source.js';

/** Whether the value reads like a web ReadableStream. */
export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return hasMethods(value, 'getReader', 'cancel');
}

/** A web stream's own iterator would queue the cancellation behind the pending read. */
export function handleWebStream(stream: ReadableStream<unknown>): Handling {
  return {
    oneShot: true,
    // Cancelling a stream that has failed only repeats its error, which nobody wants any more.
    free: () => !stream.locked && stream.cancel().catch(() => undefined),
    iterate() {
      const reader = stream.getReader();
      const release = (): IteratorStep => {
        reader.releaseLock();
        return DONE;
      };
      return {
        next: () =>
          reader.read().then(
            (step) => (step.done ? release() : step),
            (error: unknown) => {
              release();
              throw error;
            },
          ),
        return: () => reader.cancel().then(release),
      };
    },
  };
}
