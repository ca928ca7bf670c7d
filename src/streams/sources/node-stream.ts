import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { hasMethod, hasMethods, isAsyncIterable } from '../../foundation/type-checks.js';
import { isPgCursor } from './pg-cursor.js';
import { DONE, type SourceHandler, type AnyIterator } from './source.js';

/** Whether the value reads like a Node Readable, from any copy of the streams library. */
export function isNodeStream(value: unknown): value is Readable {
  return hasMethod(value, 'destroy') && hasMethods(value, 'read', 'on');
}

/**
 * Destroys a stream. If it is a server's request, its socket stays open for the response, as it
 * does with Node's own iterator.
 */
export function destroyStream(stream: Readable, error?: Error): void {
  const isRequest =
    typeof Reflect.get(stream, 'method') === 'string' &&
    Reflect.get(stream, 'httpVersionMajor') === 1;
  if (isRequest) Reflect.set(stream, 'socket', null);
  stream.destroy(error);
}

/**
 * Destroys a `pg-query-stream` when its query fails. Without this, one that fails before its first
 * read would never end.
 */
function relayQueryError(stream: Readable): void {
  const cursor: unknown = Reflect.get(stream, 'cursor');
  if (isPgCursor(cursor)) cursor.once('error', stream.destroy.bind(stream));
}

/**
 * Handles a Node Readable. Its own iterator is a generator, whose `return` waits for a pending
 * read, so closing also destroys the stream.
 */
export function handleNodeStream(stream: Readable): SourceHandler {
  relayQueryError(stream);
  const free = (): void => {
    destroyStream(stream);
  };
  return {
    oneShot: true,
    free,
    buffer() {
      // When a child process exits, Node discards its output unless something is reading it.
      const mayBeDrained = stream instanceof Socket && stream.readableFlowing === null;
      if (mayBeDrained) stream.on('readable', () => undefined);
    },
    iterate() {
      // Streams from Node 8, or from an old `readable-stream` package, have no iterator.
      const maybeIterable: unknown = stream;
      const iterator: AnyIterator = (
        isAsyncIterable(maybeIterable)
          ? maybeIterable
          : new Readable({ objectMode: true }).wrap(stream)
      )[Symbol.asyncIterator]();
      return {
        next: () => iterator.next(),
        async return() {
          const returned = iterator.return?.();
          free();
          return (await returned) ?? DONE;
        },
      };
    },
  };
}
