import { defer, isObservable, type Observable } from 'rxjs';
import type { Check, WatchCheck } from '../checks.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isAsyncIterable } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { cleanUpOrWarn } from '../sources/clean-up.js';
import type { Source } from '../sources/source.js';
import { borrowSource } from '../sources/take.js';
import { observableOf } from './stream-reader.js';

/** For each Observable from `readRecheck`, the source behind it, if that can be read only once. */
const oneShotSources = new WeakMap<object, Source>();
const freed = new WeakSet<Source>();

/** The error for an iterable whose values would be split between two streams. */
export function alreadyRead(option: string): ConfigurationError {
  return new ConfigurationError(
    option,
    'an iterable that another stream has already read, so this one would miss signals or changes',
    'Pass an Observable, or an iterable that starts afresh for each reader.',
  );
}

/** Validates the `recheck` option, and returns it as an Observable. */
export function readRecheck(option: string, recheck: unknown): Observable<unknown> {
  if (isObservable(recheck)) return recheck;
  if (!isAsyncIterable(recheck))
    throwConfigError(option, recheck, 'Pass an Observable or an AsyncIterable.');
  const source = borrowSource(recheck);
  source.protect(true);
  const triggers = defer(() => {
    if (source.readingStarted || freed.has(source)) throw alreadyRead(option);
    return observableOf(recheck);
  });
  if (source.oneShot) oneShotSources.set(triggers, source);
  return triggers;
}

/**
 * Frees the `recheck` of a stream that never started, if it is an iterator that nothing has read.
 */
export function freeRecheck(check: Check): void {
  const source = oneShotSources.get((check as Partial<WatchCheck>).recheck ?? {});
  if (!source || source.readingStarted) return;
  freed.add(source);
  cleanUpOrWarn(() => source.free(true));
}
