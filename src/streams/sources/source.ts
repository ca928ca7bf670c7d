import type { Ledger } from '../../core/ledger.js';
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
   * Set for a restart of what may wrap a generator that the earlier reading used up. It must give
   * this many elements before it completes. See restart.ts.
   */
  readonly leastElements?: number;
  /** Frees what is left when the iterator has completed or failed by itself. */
  readonly ended?: (() => unknown) | undefined;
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
  /** Whether the end of a reading closes it, so that it cannot have a second reader. */
  readonly hasOneReader: boolean;
  /** Whether it can be read only once and is already being read. */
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
  /**
   * Starts a reading. A `restart` follows `whenDenied: 'pause'`. A reader that has an `onDiscard`
   * gives its `ledger`.
   */
  open(restart: boolean, ledger?: Ledger): Iteration;
  /**
   * Frees a source that was never read. A generator that has not started has nothing open, so it
   * stays usable unless `final` is set.
   */
  free(final: boolean): unknown;
}

/** What `ForeignSource` must do differently for one kind of source, such as a web stream. */
export interface SourceHandler {
  readonly oneShot: boolean;
  /** Keeps the elements that the source emits before its first read. */
  buffer?(): void;
  /** Used in place of the source's own iterator, if that one cannot close an idle source. */
  iterate?(): ClosableIterator;
  /** Frees a source that was never read. See `Source.free`. */
  free?(final: boolean): unknown;
  /** Closes the source after any reading, since its iterator may not. Only its first call acts. */
  readonly close?: () => Promise<void>;
}

/** What `next` gives when there are no more elements. */
export const DONE: IteratorStep = /* @__PURE__ */ Object.freeze({ done: true, value: undefined });

/** The error for a second reading of a source, which would miss what the first one has read. */
export function secondReader(): ConfigurationError {
  return new ConfigurationError(
    "A guarded stream's source",
    'a second reader for a source that can be read only once',
    'Make a source for each reader, as defer(() => generator()) does.',
  );
}
