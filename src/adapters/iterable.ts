import type { Call } from '../engine/call.js';
import type { Stage } from '../engine/stage.js';
import { ConfigurationError } from '../foundation/errors.js';
import type { Scope } from '../identity/scope.js';
import { PullPort } from './pull.js';
import { isOneShot, ONE_SHOT, type Abortable, type Step } from './source.js';

/** An async iterable whose iterators are full async generators. */
export interface GuardedIterable<T = unknown> {
  [Symbol.asyncIterator](signal?: AbortSignal): AsyncGenerator<T, unknown, unknown>;
}

/** The face of a port: the generator protocol, and nothing that could skip the guard. */
class GuardedIterator {
  readonly #port: PullPort;

  constructor(port: PullPort) {
    this.#port = port;
  }

  get [Symbol.toStringTag](): string {
    return 'AsyncGenerator';
  }

  next(argument?: unknown): Promise<Step> {
    return this.#port.request(argument === undefined ? undefined : { method: 'next', argument });
  }

  throw(argument: unknown): Promise<Step> {
    return this.#port.request({ method: 'throw', argument });
  }

  return(value?: unknown): Promise<Step> {
    return this.#port.return(value);
  }
}

// Supplies Symbol.asyncIterator and whatever the runtime adds to iterators, such as asyncDispose.
const generatorPrototype: unknown = Object.getPrototypeOf(async function* () {}.prototype);
Object.setPrototypeOf(
  GuardedIterator.prototype,
  Object.getPrototypeOf(generatorPrototype) as object,
);

/** Guards an async iterable. `callFor` names the owner, given who started the iteration. */
export function guardIterable<T>(
  source: Abortable<unknown>,
  stage: Stage,
  callFor: (started: Scope) => Call,
): GuardedIterable<T> {
  const oneShot = isOneShot(source);
  if (oneShot && stage.whenDenied === 'pause') {
    throw new ConfigurationError(
      `${stage.name} whenDenied`,
      "'pause' on a source that can be read only once",
      "Pass an iterable that starts afresh each time, such as Ix's defer(() => generator()).",
    );
  }
  const iterable = {
    [ONE_SHOT]: oneShot,
    [Symbol.asyncIterator]: (signal?: AbortSignal) =>
      new GuardedIterator(new PullPort(source, stage, callFor, signal)),
  };
  return iterable as unknown as GuardedIterable<T>;
}

/** Gives a guarded iterable the methods of `prototype`, such as Ix's `pipe`, with no step between. */
export function withPrototype<T extends object>(iterable: GuardedIterable, prototype: T): T {
  return Object.setPrototypeOf(iterable, prototype) as T;
}
