import { concatMap, firstValueFrom, Subject, takeUntil, type Observable } from 'rxjs';
import { iterate, type Abortable } from './source.js';

/** An iterable that builds its source anew for each iteration. */
export function deferIterable(build: () => Abortable<unknown>): Abortable<unknown> {
  return { [Symbol.asyncIterator]: (signal) => iterate(build(), signal) };
}

/** The same, once `preparation` has given its value. Closing the iterator cancels the wait. */
export function preparedIterable<P>(
  preparation: Observable<P>,
  build: (prepared: P) => Abortable<unknown>,
): Abortable<unknown> {
  return {
    [Symbol.asyncIterator](signal) {
      const done = { done: true, value: undefined } as const;
      const closed = new Subject<void>();
      let inner: AsyncIterator<unknown, unknown, unknown> | undefined;
      const start = preparation.pipe(
        takeUntil(closed),
        concatMap((prepared) => (inner = iterate(build(prepared), signal)).next()),
      );
      return {
        next: (value) => inner?.next(value) ?? firstValueFrom(start, { defaultValue: done }),
        async throw(error) {
          if (!inner?.throw) throw error;
          return inner.throw(error);
        },
        async return() {
          closed.next();
          return inner?.return?.() ?? done;
        },
      };
    },
  };
}
