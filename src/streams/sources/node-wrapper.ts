import { Duplex, Readable, Transform, type ReadableOptions, type Writable } from 'node:stream';
import { propertiesOf } from '../../foundation/properties.js';
import { warn } from '../../foundation/warn.js';
import { destroyStream } from './node-stream.js';
import type { ClosableIterator, IteratorStep } from './source.js';

/** Empties a stream's buffer without emitting `data` events for what was in it. */
export function discardBuffered(stream: Readable): void {
  const ownEmit = Object.getOwnPropertyDescriptor(stream, 'emit');
  stream.emit = () => false;
  try {
    while (stream.readableLength > 0 && stream.read() !== null);
  } finally {
    if (ownEmit) Object.defineProperty(stream, 'emit', ownEmit);
    else Reflect.deleteProperty(stream, 'emit');
  }
}

/** Ends a stream with an error, and empties its buffer, which `destroy` alone leaves readable. */
export function destroyWithError(stream: Readable, error: unknown): void {
  // Emit the error, but keep it from `_destroy`: an HTTP response, for example, would pass it on to
  // its request, which may have no `error` listener.
  if (stream instanceof Readable) {
    const destroy = stream._destroy.bind(stream);
    stream._destroy = (cause, done) => {
      destroy(null, (failure) => {
        done(cause ?? failure);
      });
    };
  }
  destroyStream(stream, error as Error);
  discardBuffered(stream);
}

const withErrorListener = new WeakSet<Readable>();

/**
 * Handles a stream's `error` event if the program does not. Otherwise a denial would end the
 * process, or leave the destination of a `pipe` waiting for ever.
 */
export function handleUnheardErrors(stream: Readable): void {
  if (withErrorListener.has(stream)) return;
  withErrorListener.add(stream);
  const listener = (error: unknown): void => {
    if (stream.listeners('error').some((other) => other !== listener)) return;
    warn(
      "A guarded stream failed, and nothing listens for its 'error' event. Use pipeline().",
      error,
    );
    const { pipes } = (Reflect.get(stream, '_readableState') ?? {}) as { pipes?: unknown };
    for (const destination of [pipes ?? []].flat() as Partial<Writable>[]) {
      if (destination !== process.stdout && destination !== process.stderr) destination.destroy?.();
    }
  };
  stream.on('error', listener);
}

function readableOptions(iterator: ClosableIterator, original: Readable): ReadableOptions {
  const encoding = original.readableEncoding ?? undefined;
  return {
    // Another library's stream may not state its mode, and object mode accepts any chunk.
    objectMode: !('readableObjectMode' in original) || original.readableObjectMode,
    encoding,
    // Don't read ahead: an element in this stream's buffer could be read after a revocation.
    highWaterMark: 0,
    read() {
      const push = ({ done, value }: IteratorStep): void => {
        if (!done && value === null) throw new TypeError('A Node stream cannot carry null.');
        this.push(done ? null : value, encoding);
        // A chunk may decode to nothing, as half a character does. Read on, or the reader hangs.
        if (this.readableLength === 0 && this.readableFlowing !== true && !done) {
          if (this.listenerCount('readable') > 0) this.read(0);
        }
      };
      iterator.next().then(push).catch(this.destroy.bind(this));
    },
    destroy(error, done) {
      iterator.return().then(() => {
        done(error);
      }, done);
    },
  };
}

function duplexOver(reading: ReadableOptions, original: Duplex): Duplex {
  return new Duplex({
    ...(reading as object),
    objectMode: false,
    readableObjectMode: reading.objectMode,
    writableObjectMode: original.writableObjectMode,
    // Otherwise the wrapper stream of a PassThrough, which nobody writes to, would never close.
    allowHalfOpen: false,
    write: (chunk, encoding, done) => original.write(chunk, encoding, done),
    final(done) {
      if (original.writable) original.end();
      done();
    },
  });
}

/** A Transform has every property that Node's own Readable and Writable have. */
const BUILT_IN = /* @__PURE__ */ new Transform();

/** Gives the wrapper stream getters for the extra properties of `original`, such as `headers`. */
function forwardProperties(original: object, wrapper: Readable): void {
  for (const [key, { value }] of propertiesOf(original)) {
    if (typeof key === 'symbol' || key.startsWith('_') || typeof value === 'function') continue;
    if (key in wrapper || key in BUILT_IN) continue;
    const get = (): unknown => Reflect.get(original, key);
    Object.defineProperty(wrapper, key, { get, configurable: true });
  }
}

function close(stream: Readable, done?: () => void): Readable {
  if (done) stream.once('close', done);
  return stream.destroy();
}

/**
 * A wrapper stream with the mode and encoding of `original` and the elements of `iterator`. With
 * `showsProperties`, it also has the extra properties of `original`.
 */
export function nodeWrapperStream(
  iterator: ClosableIterator,
  original: Readable,
  showsProperties: boolean,
): Readable {
  const reading = readableOptions(iterator, original);
  const writable = original instanceof Duplex && original.writable;
  const wrapper = writable ? duplexOver(reading, original) : new Readable(reading);
  if (showsProperties) forwardProperties(original, wrapper);
  if ('close' in original) Object.assign(wrapper, { close: close.bind(undefined, wrapper) });
  return wrapper;
}
