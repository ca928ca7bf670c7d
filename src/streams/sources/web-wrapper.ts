import type { ReadableByteStreamController } from 'node:stream/web';
import type { Supply } from './node-wrapper.js';

/** What can end a web stream from outside. */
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
 * A web stream that gives what `supply` does. It is a byte stream if `like` is. `watch` gets its
 * controller, and returns what to call when it has ended.
 */
export function webStreamOver(
  supply: Supply,
  like: ReadableStream<unknown> | undefined,
  watch: (controller: WebController) => (() => void) | undefined,
): ReadableStream<unknown> {
  let ended: (() => void) | undefined;
  const source = {
    ...(like && isByteStream(like) && { type: 'bytes' }),
    start(controller: WebController) {
      ended = watch(controller);
    },
    async pull(controller: ReadableByteStreamController) {
      const step = await supply.next().catch((error: unknown) => {
        ended?.();
        throw error;
      });
      if (!step.done) {
        controller.enqueue(step.value as ArrayBufferView);
        return;
      }
      ended?.();
      controller.close();
      (controller.byobRequest as { respond(bytes: number): void } | undefined)?.respond(0);
    },
    async cancel() {
      ended?.();
      await supply.return();
    },
  };
  // No reading ahead: an element kept here would be out of its guard's reach.
  return new ReadableStream(source as object, { highWaterMark: 0 });
}
