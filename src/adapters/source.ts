import { isIterator, isNodeReadable, isWebReadable, tagOf } from '../foundation/shapes.js';

/** What one `next` gives. */
export type Step = IteratorResult<unknown, unknown>;

/** An async iterable that takes a signal, as Ix's do. */
export interface Abortable<T> {
  [Symbol.asyncIterator](signal?: AbortSignal): AsyncIterator<T, unknown, unknown>;
}

/** Holds, on this library's iterables, whether their source can be read only once. */
export const ONE_SHOT = Symbol.for('stream-authz.one-shot');

/** Whether a second iteration would not start afresh. */
export function isOneShot(source: object): boolean {
  if (ONE_SHOT in source) return source[ONE_SHOT] === true;
  return isIterator(source) || isNodeReadable(source) || isWebReadable(source);
}

// A web stream's own iterator would queue the cancellation behind the pending read.
function webIterator(stream: ReadableStream<unknown>): AsyncIterator<unknown, unknown> {
  const reader = stream.getReader();
  const release = (): Step => {
    reader.releaseLock();
    return { done: true, value: undefined };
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
}

// A Readable's iterator is a generator, whose return would wait behind the pending read.
function nodeIterator(
  stream: Abortable<unknown> & { destroy(): void },
): AsyncIterator<unknown, unknown> {
  const iterator = stream[Symbol.asyncIterator]();
  return {
    next: () => iterator.next(),
    async return() {
      const returned = iterator.return?.();
      // As Node's own iterator does: a server's request goes, and its socket stays for the response.
      if (
        typeof Reflect.get(stream, 'method') === 'string' &&
        Reflect.get(stream, 'httpVersionMajor') === 1
      ) {
        Reflect.set(stream, 'socket', null);
      }
      stream.destroy();
      return (await returned) ?? { done: true, value: undefined };
    },
  };
}

/** Starts an iteration whose `return` interrupts a pending read, where the source allows that. */
export function iterate(
  source: Abortable<unknown>,
  signal: AbortSignal | undefined,
): AsyncIterator<unknown, unknown, unknown> {
  if (isWebReadable(source)) return webIterator(source);
  return isNodeReadable(source) ? nodeIterator(source) : source[Symbol.asyncIterator](signal);
}

/** Frees a source that was never read. Streams and cursors hold resources from birth; generators do not. */
export function closeUnread(source: Abortable<unknown>): unknown {
  const holds = isOneShot(source) && tagOf(source) !== 'AsyncGenerator';
  return holds ? iterate(source, undefined).return?.() : undefined;
}
