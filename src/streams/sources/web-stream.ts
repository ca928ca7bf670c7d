import { hasMethods } from '../../foundation/type-checks.js';
import { DONE, type SourceHandler, type IteratorStep } from './source.js';

/** Whether the value reads like a web ReadableStream. */
export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return hasMethods(value, 'getReader', 'cancel');
}

/**
 * Handles a web stream through a reader, since its own iterator cancels only after a pending read.
 */
export function handleWebStream(stream: ReadableStream<unknown>): SourceHandler {
  return {
    oneShot: true,
    // `cancel` on a failed stream rejects with the stream's error, which no longer has a reader.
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
