import { ConfigurationError } from '../../foundation/errors.js';

/** The result of one call of an iterator's `next`. */
export type IteratorStep = IteratorResult<unknown, unknown>;

/** Any async iterator. */
export type AnyIterator = AsyncIterator<unknown, unknown, unknown>;

/** An async iterator whose `return` frees its source at once, even while a `next` is waiting. */
export interface ClosableIterator {
  next(): Promise<IteratorStep>;
  return(): Promise<IteratorStep>;
}

/** One reading of a source: one pass over its elements, as a `for await` loop makes. */
export interface Iteration {
  readonly iterator: AnyIterator;
  /**
   * True for a restart that may give nothing, because the source may wrap a generator that the
   * earlier reading used up. See used-up.ts.
   */
  readonly mayBeUsedUp: boolean;
  /**
   * Ends the reading early. If a `next` is `waiting`, it is interrupted where the source allows.
   */
  close(waiting: boolean): unknown;
}

/**
 * Any stream that is read by pulling: an async iterable, a Node or web stream, or a cursor.
 * `takeSource` makes one, so that no other code needs to know these kinds apart.
 */
export interface Source {
  /** Whether it is known to be readable only once, as a generator object or a Node stream is. */
  readonly oneShot: boolean;
  /** Whether a reading was closed early and destroyed the source, so that it cannot restart. */
  readonly usedUp: boolean;
  /** Whether the source, or one of its inputs, can be read only once and is already being read. */
  readonly readingStarted?: boolean;
  /**
   * Whether it has a file, a socket or a listener open before its first read, and nothing yet
   * arranges to free that when the owner ends.
   */
  readonly needsFreeing: boolean;
  /**
   * Keeps an `error` event before the first read from ending the process. If reading will be
   * `delayed`, as by a check, it also keeps the elements that arrive before then.
   */
  protect(delayed: boolean): void;
  /** Starts a reading. A `restart` follows `whenDenied: 'pause'`, and throws if it is `usedUp`. */
  open(restart: boolean): Iteration;
  /**
   * Frees a source that was never read. A generator that has not started has nothing open, so it
   * stays usable unless `final` is set.
   */
  free(final: boolean): unknown;
}

/** What `ForeignSource` must do differently for one kind of source, such as a web stream. */
export interface SourceHandler {
  readonly oneShot?: boolean;
  /** The sources that this source reads from, if they are all known. */
  readonly inputs?: readonly Source[];
  /** Keeps the elements that the source emits before its first read. */
  buffer?(): void;
  /** Used in place of the source's own iterator, if that one cannot close an idle source. */
  iterate?(restart: boolean): ClosableIterator;
  /** Frees the source without an iterator. `shared` says that a second stream has used it too. */
  free?(why: { final: boolean; shared: boolean }): unknown;
}

/** What `next` gives when there are no more elements. */
export const DONE: IteratorStep = Object.freeze({ done: true, value: undefined });

/** The error for restarting a source that can be read only once, and would seem empty. */
export function cannotRestart(): ConfigurationError {
  return new ConfigurationError(
    'whileAuthorized whenDenied',
    "'pause' on a source that can be read only once",
    "Pass an iterable that starts afresh each time, such as Ix's defer(() => generator()).",
  );
}
