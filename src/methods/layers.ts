import { concatMap, defer, isObservable, map, type Observable } from 'rxjs';
import { GuardedSource } from '../streams/adapters/guarded-source.js';
import { lazySource, preparedSource } from '../streams/adapters/lazy-source.js';
import { guardObservable } from '../streams/adapters/push.js';
import type { Check, WatchCheck } from '../streams/checks.js';
import type { Call } from '../core/call.js';
import type { Source } from '../streams/sources/source.js';
import { takeResult } from '../streams/sources/recipient.js';
import { isSource } from '../streams/sources/take.js';

/** What method security needs from a kind of stream, so that it is written once for both. */
export interface StreamOperations<S> {
  readonly name: string;
  /** Returns a call's result as a stream of this kind, or undefined if it is not one. */
  take(value: unknown, call: Call): S | undefined;
  /** Guards `source` with each check. The first is nearest to the source, and sees an element first. */
  guard(source: S, checks: readonly Check[], call: Call): S;
  /** Builds the stream anew for each subscription or iteration. */
  defer(build: () => S): S;
  /** Like `defer`, but first waits for the one value of `preparation`. */
  after<P>(preparation: Observable<P>, build: (prepared: P) => S): S;
}

/** Observables. */
export const observables: StreamOperations<Observable<unknown>> = {
  name: 'an Observable',
  take: (value) => (isObservable(value) ? value : undefined),
  guard: (source, checks, call) =>
    checks.reduce((inner, check) => guardObservable(inner, check, () => call), source),
  defer,
  after: (preparation, build) => preparation.pipe(concatMap(build)),
};

/** Async iterables. */
export const iterables: StreamOperations<Source> = {
  name: 'an async iterable',
  take: (value, call) => (isSource(value) ? takeResult(value, call) : undefined),
  guard: (source, checks, call) =>
    checks.reduce((inner, check) => new GuardedSource(inner, check, () => call), source),
  defer: lazySource,
  after: preparedSource,
};

/** Keeps a guard from awaiting a fallback, since the caller may want the Promise itself. */
class Boxed {
  constructor(readonly value: unknown) {}
}

/**
 * Applies `whileAuthorized` to a single value. A denial always ends the call: the value cannot be
 * dropped, and pausing would run the body twice.
 */
export function whileWatched(
  value: Observable<unknown>,
  watches: readonly WatchCheck[],
  call: Call,
): Observable<unknown> {
  const checks = watches.map(({ onDenied, ...check }): WatchCheck => ({
    ...check,
    whenDenied: 'error',
    onDiscard: undefined,
    onDenied: onDenied && ((error, subject) => new Boxed(onDenied(error, subject))),
  }));
  return observables
    .guard(value, checks, call)
    .pipe(map((given) => (given instanceof Boxed ? given.value : given)));
}
