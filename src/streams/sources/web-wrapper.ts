import type { ReadableByteStreamController } from 'node:stream/web';
import type { ClosableIterator } from './source.js';

/** The part of a web stream's controller that fails the stream. */
export interface WebController {
  error(reason: unknown): void;
}

function isByteStream(stream: ReadableStream<unknown>): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/**
 * A wrapper stream with the elements of `iterator`. It is a byte stream if `original` is. `watch`
 * gets the stream's controller, and returns a function that is called when the stream has ended.
 */
export function webWrapperStream(
  iterator: ClosableIterator,
  original: ReadableStream<unknown> | undefined,
  watch: (controller: WebController) => (() => void) | undefined,
): ReadableStream<unknown> {
  let stopWatching: (() => void) | undefined;
  const source = {
    ...(original && isByteStream(original) && { type: 'bytes' }),
    start(controller: WebController) {
      stopWatching = watch(controller);
    },
    async pull(controller: ReadableByteStreamController) {
      const step = await iterator.next().catch((error: unknown) => {
        stopWatching?.();
        throw error;
      });
      if (!step.done) {
        controller.enqueue(step.value as ArrayBufferView);
        return;
      }
      stopWatching?.();
      controller.close();
      (controller.byobRequest as { respond(bytes: number): void } | undefined)?.respond(0);
    },
    async cancel() {
      stopWatching?.();
      await iterator.return();
    },
  };
  // Don't read ahead: an element in this stream's buffer could be read after a revocation.
  return new ReadableStream(source as object, { highWaterMark: 0 });
}
