import { defer, isObservable, Observable } from 'rxjs';
import { ConfigurationError } from '../foundation/errors.js';
import { isAsyncIterable } from '../foundation/shapes.js';
import { refuse } from '../foundation/validate.js';
import { closeFailed } from '../sources/clean-up.js';
import { borrowSource } from '../sources/take.js';
import { Reader } from './reader.js';

const taken = new WeakSet<object>();

/** Reads an async iterable as fast as it gives. RxJS's `from` could not close an idle one. */
export function observableOf(source: AsyncIterable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const reader: Reader = new Reader(borrowSource(source), {
      yielded(value) {
        subscriber.next(value);
        if (!subscriber.closed) reader.read();
      },
      returned: subscriber.complete.bind(subscriber),
      threw: subscriber.error.bind(subscriber),
    });
    reader.read();
    return () => void reader.close(true).catch(closeFailed);
  });
}

/** Reads `recheck` as an Observable. */
export function signalsOf(option: string, recheck: unknown): Observable<unknown> {
  if (isObservable(recheck)) return recheck;
  if (!isAsyncIterable(recheck)) refuse(option, recheck, 'Pass an Observable or an AsyncIterable.');
  const source = borrowSource(recheck);
  source.protect(true);
  return defer(() => {
    if (taken.has(recheck)) {
      throw new ConfigurationError(
        option,
        'an iterable that another stream has already read, so this one would miss signals',
        'Pass an Observable, or an iterable that starts afresh for each reader.',
      );
    }
    if (source.oneShot) taken.add(recheck);
    return observableOf(recheck);
  });
}
