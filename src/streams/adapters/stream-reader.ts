import { isObservable, ReplaySubject, takeUntil, type Observable } from 'rxjs';
import { IteratorReader, type Openable, type ReadListener } from './iterator-reader.js';
import { attempt } from '../../foundation/warn.js';
import { inScope, type Scope } from '../../identity/scope.js';
import { takeSource } from '../sources/take.js';

/** A stream of either kind, read by callbacks. Its listener is always called as the owner. */
export interface StreamReader {
  /** Whether it gives an element only when asked, and some Promises later. */
  readonly pulled: boolean;
  /** Starts it, or asks for another element. The owner must be in scope. */
  more(): void;
  close(): Promise<void>;
}

function pushed(stream: Observable<unknown>, listener: ReadListener, owner: Scope): StreamReader {
  // With `takeUntil`, a synchronous source can be stopped before `subscribe` has returned.
  const closed = new ReplaySubject<void>(1);
  let [started, isClosed] = [false, false];
  return {
    pulled: false,
    more() {
      if (started) return;
      started = true;
      const complete = (): void => {
        // `takeUntil` completes it too, which must not pass for the source's own end.
        if (!isClosed) listener.returned(undefined);
      };
      stream.pipe(takeUntil(closed)).subscribe({
        next: inScope.bind(undefined, owner, listener.yielded.bind(listener)),
        error: inScope.bind(undefined, owner, listener.threw.bind(listener)),
        complete: inScope.bind(undefined, owner, complete, undefined),
      });
    },
    async close() {
      isClosed = true;
      attempt("The source's teardown", closed.next.bind(closed));
    },
  };
}

/** Takes charge of a stream that is to be read once, from now. `ifBegun` may refuse one that was read before. */
export function takeStream(given: object, ifBegun?: () => never): Observable<unknown> | Openable {
  if (isObservable(given)) return given;
  const source = takeSource(given);
  if (source.begun) ifBegun?.();
  source.protect(false);
  return source;
}

/** Makes the feed of a stream. It reads nothing before its first `more`. */
export function readerOf(
  stream: Observable<unknown> | Openable,
  listener: ReadListener,
  owner: Scope,
  restart = false,
): StreamReader {
  if (isObservable(stream)) return pushed(stream, listener, owner);
  const reader = new IteratorReader(stream, listener, restart);
  return {
    pulled: true,
    more() {
      if (!reader.reading && !reader.over) reader.read();
    },
    close: () => reader.close(true),
  };
}
