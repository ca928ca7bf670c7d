// The bridges between the two kinds of stream. A reader gives either kind to a listener.
// `observableOf` uses one to make an Observable, and `ObservableIterator` to make an iterator.
import { isObservable, Observable, ReplaySubject, takeUntil } from 'rxjs';
import { IteratorReader, type Openable, type ReadListener } from './iterator-reader.js';
import { attempt } from '../../foundation/warn.js';
import { inScope, type Scope } from '../../identity/scope.js';
import { warnOfFailedClose } from '../sources/clean-up.js';
import type { Source } from '../sources/source.js';
import { borrowSource } from '../sources/take.js';

/** Reads an Observable or a `Source`, and calls a listener with the stream's owner in scope. */
export interface StreamReader {
  /** True for a `Source`, which gives one element for each `requestMore`, some microtasks later. */
  readonly isPulled: boolean;
  /** Starts the stream, or asks a `Source` for its next element. The owner must be in scope. */
  requestMore(): void;
  close(): Promise<void>;
}

function observableReader(
  stream: Observable<unknown>,
  listener: ReadListener,
  owner: Scope,
): StreamReader {
  // With `takeUntil`, a synchronous source can be stopped before `subscribe` has returned.
  const closed = new ReplaySubject<void>(1);
  let [started, isClosed] = [false, false];
  return {
    isPulled: false,
    requestMore() {
      if (started) return;
      started = true;
      const complete = (): void => {
        // `close` also causes a completion, through `takeUntil`. That is not the source's end.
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

/** Prepares a stream for `readerOf`. Unless it is an Observable, `take` makes its `Source`. */
export function takeStream(
  given: object,
  take: (given: object) => Source,
): Observable<unknown> | Openable {
  if (isObservable(given)) return given;
  const source = take(given);
  source.protect(false);
  return source;
}

/** Makes a stream's reader, which reads nothing before its first `requestMore`. */
export function readerOf(
  stream: Observable<unknown> | Openable,
  listener: ReadListener,
  owner: Scope,
  restart = false,
): StreamReader {
  if (isObservable(stream)) return observableReader(stream, listener, owner);
  return new IteratorReader(stream, listener, restart);
}

/** Reads an async iterable as an Observable. Unlike RxJS's `from`, it can close an idle iterable. */
export function observableOf(iterable: AsyncIterable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const reader: StreamReader = new IteratorReader(borrowSource(iterable), {
      yielded(value) {
        subscriber.next(value);
        reader.requestMore();
      },
      returned: subscriber.complete.bind(subscriber),
      threw: subscriber.error.bind(subscriber),
    });
    reader.requestMore();
    return () => void reader.close().catch(warnOfFailedClose);
  });
}
