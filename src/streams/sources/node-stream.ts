import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { hasMethod, hasMethods, isAsyncIterable } from '../../foundation/type-checks.js';
import { isPgCursor } from './cursor.js';
import { DONE, type Handling, type AnyIterator } from './source.js';

/** Whether the value reads like a Node Readable, from any copy of the streams library. */
export function isNodeStream(value: unknown): value is Readable {
  return hasMethod(value, 'destroy') && hasMethods(value, 'read', 'on');
}

/** Destroys a stream. As in Node's own iterator, a server's request leaves its socket for the response. */
export function destroyStream(stream: Readable, error?: Error): void {
  const isRequest =
    typeof Reflect.get(stream, 'method') === 'string' &&
    Reflect.get(stream, 'httpVersionMajor') === 1;
  if (isRequest) Reflect.set(stream, 'socket', null);
  stream.destroy(error);
}

/** A `pg-query-stream` whose query fails before its first read never ends, unless it is told in time. */
export function relayQueryError(stream: Readable): void {
  const cursor: unknown = Reflect.get(stream, 'cursor');
  if (isPgCursor(cursor)) cursor.once('error', stream.destroy.bind(stream));
}

/** A Readable's iterator is a generator, whose `return` would wait behind the pending read. */
export function handleNodeStream(stream: Readable): Handling {
  relayQueryError(stream);
  const free = (): void => {
    destroyStream(stream);
  };
  return {
    oneShot: true,
    free,
    buffer() {
      // When a child process exits, Node drains the output that nobody is reading.
      const drains = stream instanceof Socket && stream.readableFlowing === null;
      if (drains) stream.on('readable', () => undefined);
    },
    iterate() {
      // Streams of Node 8's making have no iterator.
      const modern: unknown = stream;
      const steps: AnyIterator = (
        isAsyncIterable(modern) ? modern : new Readable({ objectMode: true }).wrap(stream)
      )[Symbol.asyncIterator]();
      return {
        next: () => steps.next(),
        async return() {
          const returned = steps.return?.();
          free();
          return (await returned) ?? DONE;
        },
      };
    },
  };
}
