import { Duplex, Readable, Transform, type ReadableOptions, type Writable } from 'node:stream';
import { warn } from '../../foundation/warn.js';
import { destroyStream } from './node-stream.js';
import type { IteratorStep } from './source.js';

/** What a stand-in reads from. */
export interface Supply {
  next(): Promise<IteratorStep>;
  return(): Promise<unknown>;
}

/** Empties a stream's buffer without telling anyone what was in it. */
export function discardBuffered(stream: Readable): void {
  const own = Object.getOwnPropertyDescriptor(stream, 'emit');
  stream.emit = () => false;
  try {
    while (stream.readableLength > 0 && stream.read() !== null);
  } finally {
    if (own) Object.defineProperty(stream, 'emit', own);
    else Reflect.deleteProperty(stream, 'emit');
  }
}

/** Ends a stream with an error. A destroyed one would still hand out what it has buffered. */
export function cutOff(stream: Readable, error: unknown): void {
  // Only its reader is to hear the error. A response would pass it on to its request, for one.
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

const surviving = new WeakSet<Readable>();

/** A denial must not end the process, nor leave a `pipe` waiting, for want of an `error` listener. */
export function surviveErrors(stream: Readable): void {
  if (surviving.has(stream)) return;
  surviving.add(stream);
  const listener = (error: unknown): void => {
    if (stream.listeners('error').some((other) => other !== listener)) return;
    warn(
      "A guarded stream failed, and nothing listens for its 'error' event. Use pipeline().",
      error,
    );
    const { pipes } = (Reflect.get(stream, '_readableState') ?? {}) as { pipes?: unknown };
    for (const sink of [pipes ?? []].flat() as Partial<Writable>[]) {
      if (sink !== process.stdout && sink !== process.stderr) sink.destroy?.();
    }
  };
  stream.on('error', listener);
}

function readingFrom(supply: Supply, original: Readable): ReadableOptions {
  const encoding = original.readableEncoding ?? undefined;
  return {
    // Other libraries' streams may not say, and object mode carries anything.
    objectMode: !('readableObjectMode' in original) || original.readableObjectMode,
    encoding,
    // No reading ahead: an element kept here would be out of its guard's reach.
    highWaterMark: 0,
    read() {
      const push = ({ done, value }: IteratorStep): void => {
        if (!done && value === null) throw new TypeError('A Node stream cannot carry null.');
        this.push(done ? null : value, encoding);
        // A chunk that decodes to nothing would otherwise leave its reader waiting.
        if (this.readableLength === 0 && this.readableFlowing !== true && !done) {
          if (this.listenerCount('readable') > 0) this.read(0);
        }
      };
      supply.next().then(push).catch(this.destroy.bind(this));
    },
    destroy(error, done) {
      supply.return().then(() => {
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
    // Or a PassThrough's stand-in, which nobody writes to, would never close.
    allowHalfOpen: false,
    write: (chunk, encoding, done) => original.write(chunk, encoding, done),
    final(done) {
      if (original.writable) original.end();
      done();
    },
  });
}

const BUILT_IN = new Transform();

/** Lends the stand-in what its original has beyond a stream's own members, such as `headers`. */
function lendMembers(
  original: object,
  standIn: Readable,
  shows: (value: unknown) => boolean,
): void {
  for (let level: unknown = original; level; level = Object.getPrototypeOf(level)) {
    for (const key of Object.getOwnPropertyNames(level)) {
      if (key.startsWith('_') || key in standIn || key in BUILT_IN) continue;
      const get = (): unknown => {
        const value: unknown = Reflect.get(original, key);
        return typeof value !== 'function' && shows(value) ? value : undefined;
      };
      if (key !== 'close') Object.defineProperty(standIn, key, { get, configurable: true });
      else Object.assign(standIn, { close: (done?: () => void) => close(standIn, done) });
    }
  }
}

function close(stream: Readable, done?: () => void): Readable {
  if (done) stream.once('close', done);
  return stream.destroy();
}

/** A Node stream like `original` that gives what `supply` does, and the members that `shows` allows. */
export function nodeStreamOver(
  supply: Supply,
  original: Readable,
  shows: (value: unknown) => boolean,
): Readable {
  const reading = readingFrom(supply, original);
  const writable = original instanceof Duplex && original.writable;
  const standIn = writable ? duplexOver(reading, original) : new Readable(reading);
  lendMembers(original, standIn, shows);
  return standIn;
}
