import { concatMap, defer, isObservable, map, type Observable } from 'rxjs';
import { GuardedSource } from '../streams/adapters/guarded-source.js';
import { lazySource, preparedSource } from '../streams/adapters/lazy-source.js';
import { guardObservable } from '../streams/adapters/push.js';
import { DEFAULTS, type Check, type WatchCheck } from '../streams/checks.js';
import type { Call } from '../core/call.js';
import type { Source } from '../streams/sources/source.js';
import { isSource, takeSource } from '../streams/sources/take.js';

/** What method security needs from a kind of stream, so that its steps are written once. */
export interface StreamOperations<S> {
  readonly name: string;
  /** Takes charge of a value, if it is a stream of this kind. */
  take(value: unknown): S | undefined;
  guard(source: S, check: Check, call: Call): S;
  /** Builds the stream anew for each subscription or iteration. */
  defer(build: () => S): S;
  /** The same, once `preparation` has given its one value. */
  after<P>(preparation: Observable<P>, build: (prepared: P) => S): S;
}

/** Observables. */
export const observables: StreamOperations<Observable<unknown>> = {
  name: 'an Observable',
  take: (value) => (isObservable(value) ? value : undefined),
  guard: (source, check, call) => guardObservable(source, check, () => call),
  defer,
  after: (preparation, build) => preparation.pipe(concatMap(build)),
};

/** Async iterables. */
export const iterables: StreamOperations<Source> = {
  name: 'an async iterable',
  take: (value) => (isSource(value) ? takeSource(value) : undefined),
  guard: (source, check, call) => new GuardedSource(source, check, () => call),
  defer: lazySource,
  after: preparedSource,
};

/** A check with no rule: it keeps the owner in scope, and ends when the owner's authentication does. */
export const LIFETIME: Check = { ...DEFAULTS, name: 'secure', role: 'lifetime', rule: undefined };

/** Guards `source` with each check in turn, the first being nearest to it. */
export function guardEach<S>(
  operations: StreamOperations<S>,
  source: S,
  checks: readonly Check[],
  call: Call,
): S {
  return checks.reduce((inner, check) => operations.guard(inner, check, call), source);
}

/** Guards `source` so that the first check is the first to be asked. */
export function enclose<S>(
  operations: StreamOperations<S>,
  source: S,
  checks: readonly Check[],
  call: Call,
): S {
  return guardEach(operations, source, checks.toReversed(), call);
}

/** Keeps a stand-in from being awaited on its way to a caller who may want the Promise. */
class Boxed {
  constructor(readonly value: unknown) {}
}

/** `whileAuthorized` for one value: it cannot be dropped, and a body must not run twice. */
export function whileWatched(
  value: Observable<unknown>,
  watches: readonly WatchCheck[],
  call: Call,
): Observable<unknown> {
  const checks = watches.map(({ onDenied, ...check }): WatchCheck => ({
    ...check,
    whenDenied: 'error',
    onDenied: onDenied && ((error, subject) => new Boxed(onDenied(error, subject))),
  }));
  return enclose(observables, value, checks, call).pipe(
    map((given) => (given instanceof Boxed ? given.value : given)),
  );
}
