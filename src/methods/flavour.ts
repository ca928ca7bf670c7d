import { concatMap, defer, isObservable, type Observable } from 'rxjs';
import { deferSource, preparedSource } from '../adapters/deferred.js';
import { GuardedSource } from '../adapters/iterable.js';
import { guardObservable } from '../adapters/push.js';
import type { Call } from '../engine/call.js';
import { DEFAULT_LIMITS, type Stage } from '../engine/stage.js';
import type { Source } from '../sources/source.js';
import { isSource, takeSource } from '../sources/take.js';

/** What method security needs from a kind of stream, so that its steps are written once. */
export interface Flavour<S> {
  readonly name: string;
  /** Takes charge of a value, if it is a stream of this kind. */
  take(value: unknown): S | undefined;
  guard(source: S, stage: Stage, call: Call): S;
  /** Builds the stream anew for each subscription or iteration. */
  defer(build: () => S): S;
  /** The same, once `preparation` has given its one value. */
  after<P>(preparation: Observable<P>, build: (prepared: P) => S): S;
}

/** Observables. */
export const push: Flavour<Observable<unknown>> = {
  name: 'an Observable',
  take: (value) => (isObservable(value) ? value : undefined),
  guard: (source, stage, call) => guardObservable(source, stage, () => call),
  defer,
  after: (preparation, build) => preparation.pipe(concatMap(build)),
};

/** Async iterables. */
export const pull: Flavour<Source> = {
  name: 'an async iterable',
  take: (value) => (isSource(value) ? takeSource(value) : undefined),
  guard: (source, stage, call) => new GuardedSource(source, stage, () => call),
  defer: deferSource,
  after: preparedSource,
};

/** Something that guards a stream. */
export interface Layer {
  readonly stage: Stage;
}

/** A guard with no rule: it keeps the owner in scope, and ends when the owner's authentication does. */
export const LIFETIME: Layer = { stage: { ...DEFAULT_LIMITS, name: 'secure', role: 'lifetime' } };

/** Guards `source` with each layer in turn, the first being nearest to it. */
export function guardEach<S>(
  flavour: Flavour<S>,
  source: S,
  layers: readonly Layer[],
  call: Call,
): S {
  return layers.reduce((inner, { stage }) => flavour.guard(inner, stage, call), source);
}

/** Guards `source` so that the first layer is the first to be asked. */
export function enclose<S>(
  flavour: Flavour<S>,
  source: S,
  layers: readonly Layer[],
  call: Call,
): S {
  return guardEach(flavour, source, layers.toReversed(), call);
}

/** The layers for one value: it cannot be dropped, and a body must not run twice. */
export function forOneValue(layers: readonly Layer[]): Layer[] {
  return layers.map((layer) => {
    const { stage } = layer;
    if (!stage.onDenied && stage.role !== 'watch') return layer;
    return { stage: { ...stage, single: true, whenDenied: 'error' } };
  });
}
