import { ConfigurationError } from '../../foundation/errors.js';

/** What one `next` gives. */
export type IteratorStep = IteratorResult<unknown, unknown>;

/** Any async iterator. */
export type AnyIterator = AsyncIterator<unknown, unknown, unknown>;

/** One reading of a source. */
export interface Iteration {
  readonly steps: AnyIterator;
  /** Whether it is a restart that may only wrap what the earlier reading used up. */
  readonly doubtful: boolean;
  /** Ends it early. If a read is `waiting`, that is interrupted wherever the source allows. */
  close(waiting: boolean): unknown;
}

/** A stream that is read by pulling, of whatever library, as the rest of the code sees it. */
export interface Source {
  /** Whether it is plain from the start that a second reading would not begin afresh. */
  readonly oneShot: boolean;
  /** Whether a reading was cut short, and no other can follow. */
  readonly spent: boolean;
  /** Whether it rests on something that can be read only once, and a guard has started on that. */
  readonly begun?: boolean;
  /** Whether it holds a descriptor or a listener before its first read, with nobody to watch it. */
  readonly holding: boolean;
  /** Keeps an early error from ending the process and, if reading is `delayed`, early elements too. */
  protect(delayed: boolean): void;
  /** Starts a reading. A `restart` follows a pause, and fails if it cannot begin afresh. */
  open(restart: boolean): Iteration;
  /** Frees it unread. A generator holds nothing yet, so it is left whole unless this is `final`. */
  free(final: boolean): unknown;
}

/** What one kind of source needs beyond the iteration protocol. */
export interface Handling {
  readonly oneShot?: boolean;
  /** The sources that it reads from, if they are all known. */
  readonly parts?: readonly Source[];
  /** Keeps what it gives before its first read. */
  buffer?(): void;
  /** Starts an iteration whose `return` frees it, even behind a waiting read. */
  iterate?(restart: boolean): AnyIterator;
  /** Frees it where no `return` can. It is `shared` once a second stream has been seen to use it. */
  free?(why: { final: boolean; shared: boolean }): unknown;
}

/** The last step. */
export const DONE: IteratorStep = Object.freeze({ done: true, value: undefined });

/** The error for a source that would end in silence if it were read again. */
export function cannotRestart(): ConfigurationError {
  return new ConfigurationError(
    'whileAuthorized whenDenied',
    "'pause' on a source that can be read only once",
    "Pass an iterable that starts afresh each time, such as Ix's defer(() => generator()).",
  );
}
