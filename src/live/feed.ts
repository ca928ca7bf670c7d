import { isObservable, ReplaySubject, takeUntil, type Observable } from 'rxjs';
import { Reader, type Openable, type ReadListener } from '../adapters/reader.js';
import { attempt } from '../foundation/warn.js';
import { inScope, type Scope } from '../identity/scope.js';

/** A stream of either kind that a view reads. Its listener is always called as the view's owner. */
export interface Feed {
  /** Whether it gives an element only when asked, and some Promises later. */
  readonly pulled: boolean;
  /** Starts it, or asks for another element. The owner must be in scope. */
  more(): void;
  close(): Promise<void>;
}

function pushed(stream: Observable<unknown>, listener: ReadListener, owner: Scope): Feed {
  // With `takeUntil`, a synchronous source can be stopped before `subscribe` has returned.
  const closed = new ReplaySubject<void>(1);
  let started = false;
  return {
    pulled: false,
    more() {
      if (started) return;
      started = true;
      stream.pipe(takeUntil(closed)).subscribe({
        next: inScope.bind(undefined, owner, listener.yielded.bind(listener)),
        error: inScope.bind(undefined, owner, listener.threw.bind(listener)),
        complete: inScope.bind(undefined, owner, listener.returned.bind(listener), undefined),
      });
    },
    async close() {
      attempt("The source's teardown", closed.next.bind(closed));
    },
  };
}

/** Makes the feed of a stream. It reads nothing before its first `more`. */
export function feedOf(
  stream: Observable<unknown> | Openable,
  listener: ReadListener,
  owner: Scope,
  restart = false,
): Feed {
  if (isObservable(stream)) return pushed(stream, listener, owner);
  const reader = new Reader(stream, listener, restart);
  return {
    pulled: true,
    more() {
      if (!reader.reading && !reader.over) reader.read();
    },
    close: () => reader.close(true),
  };
}
