import { concatMap, firstValueFrom, Subject, takeUntil, type Observable } from 'rxjs';
import { DONE, type Iteration, type Source } from '../sources/source.js';

/** A source that holds nothing until it is opened. */
function openedBy(open: Source['open']): Source {
  const nothing = (): undefined => undefined;
  return {
    oneShot: false,
    hasOneReader: false,
    needsFreeing: false,
    protect: nothing,
    free: nothing,
    open,
  };
}

/** A source that is built anew for each reading. */
export function lazySource(build: () => Source): Source {
  return openedBy((restart, ledger) => {
    const source = build();
    source.protect(false);
    return source.open(restart, ledger);
  });
}

/**
 * Like `lazySource`, but each reading first waits for a value from `preparation`, and passes that
 * value to `build`. Closing the reading cancels the wait.
 */
export function preparedSource<P>(
  preparation: Observable<P>,
  build: (prepared: P) => Source,
): Source {
  return openedBy((restart, ledger) => {
    const closed = new Subject<void>();
    let inner: Iteration | undefined;
    const start = preparation.pipe(
      takeUntil(closed),
      concatMap((prepared) => (inner = build(prepared).open(restart, ledger)).iterator.next()),
    );
    return {
      iterator: {
        next: (value) =>
          inner?.iterator.next(value) ?? firstValueFrom(start, { defaultValue: DONE }),
        async throw(error) {
          if (!inner?.iterator.throw) throw error;
          return inner.iterator.throw(error);
        },
      },
      close(waiting) {
        closed.next();
        return inner?.close(waiting);
      },
    };
  });
}
