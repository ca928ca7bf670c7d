import { concatMap, defer, isObservable, type Observable } from 'rxjs';
import { deferIterable, preparedIterable } from '../adapters/deferred.js';
import { guardIterable, type GuardedIterable } from '../adapters/iterable.js';
import { guardObservable } from '../adapters/push.js';
import type { Abortable } from '../adapters/source.js';
import type { Call } from '../engine/call.js';
import type { Stage } from '../engine/stage.js';
import { isAsyncIterable } from '../foundation/shapes.js';

/** What method security needs from a kind of stream, so that its steps are written once. */
export interface Flavour<S> {
  readonly name: string;
  is(value: unknown): value is S;
  guard(source: S, stage: Stage, call: Call): S;
  /** Builds the stream anew for each subscription or iteration. */
  defer(build: () => S): S;
  /** The same, once `preparation` has given its one value. */
  after<P>(preparation: Observable<P>, build: (prepared: P) => S): S;
}

/** Observables. */
export const push: Flavour<Observable<unknown>> = {
  name: 'an Observable',
  is: isObservable,
  guard: (source, stage, call) => guardObservable(source, stage, () => call),
  defer,
  after: (preparation, build) => preparation.pipe(concatMap(build)),
};

/** Async iterables. */
export const pull: Flavour<Abortable<unknown>> = {
  name: 'an async iterable',
  is: isAsyncIterable,
  guard: (source, stage, call): GuardedIterable => guardIterable(source, stage, () => call),
  defer: deferIterable,
  after: preparedIterable,
};

/** Guards `source` with each declaration in turn, the first being nearest to it. */
export function guardEach<S>(
  flavour: Flavour<S>,
  source: S,
  declarations: readonly { readonly stage: Stage }[],
  call: Call,
): S {
  return declarations.reduce((inner, { stage }) => flavour.guard(inner, stage, call), source);
}
