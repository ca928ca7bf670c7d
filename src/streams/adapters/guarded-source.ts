import type { Call } from '../../core/call.js';
import type { Check } from '../checks.js';
import type { Cancel } from '../../foundation/clock.js';
import { GUARDED } from '../../foundation/type-checks.js';
import type { Scope } from '../../identity/scope.js';
import { quietly } from '../sources/clean-up.js';
import {
  cannotRestart,
  type Iteration,
  type Source,
  type IteratorStep,
} from '../sources/source.js';
import { PullAdapter } from './pull.js';
import { freeRecheck } from './recheck-source.js';
import { watchUnread } from './unread.js';

/** A source with a guard on each reading. `callFor` names the owner, given who started that reading. */
export class GuardedSource implements Source {
  private stopWatching: Cancel | undefined;
  /** Why it was freed before anyone read it. */
  private abandoned: { readonly error: unknown } | undefined;
  /** Whether its owner was settled when it was made. */
  readonly owned: boolean;

  constructor(
    private readonly source: Source,
    private readonly check: Check,
    private readonly callFor: (started: Scope) => Call,
  ) {
    if (source.oneShot && check.role === 'watch' && check.whenDenied === 'pause')
      throw cannotRestart();
    source.protect(check.role !== 'lifetime');
    const call = callFor(undefined);
    this.owned = call.owner !== undefined || call.method !== undefined;
    if (source.holding) this.stopWatching = watchUnread(this, check, call, GuardedSource.abandon);
  }

  private static readonly abandon = (guarded: GuardedSource, error: unknown): void => {
    guarded.abandoned = { error };
    freeRecheck(guarded.check);
    quietly(() => guarded.source.free(true));
  };

  get oneShot(): boolean {
    return this.source.oneShot;
  }

  get spent(): boolean {
    return this.source.spent;
  }

  get begun(): boolean {
    return this.source.begun === true;
  }

  get holding(): boolean {
    return !this.stopWatching && this.source.holding;
  }

  protect(delayed: boolean): void {
    this.source.protect(delayed);
  }

  open(restart: boolean): Iteration {
    const steps = this.iterate(undefined, restart);
    return { steps, doubtful: false, close: () => steps.return() };
  }

  free(final: boolean): unknown {
    this.stopWatching?.();
    freeRecheck(this.check);
    return this.abandoned ? undefined : this.source.free(final);
  }

  /** Starts a reading, which `signal` ends. */
  iterate(signal?: AbortSignal, restart = false): GuardedIterator {
    const { source, check } = this;
    const unread = { open: source.open.bind(source), free: this.free.bind(this) };
    return new GuardedIterator(new PullAdapter(unread, check, this.start, signal, restart), this);
  }

  private readonly start = (started: Scope): Call => {
    this.stopWatching?.();
    if (this.abandoned) throw this.abandoned.error;
    return this.callFor(started);
  };
}

/** Narrows a source whose outermost layer is known to be a guard. */
export function asGuarded(source: Source): GuardedSource {
  if (source instanceof GuardedSource) return source;
  throw new TypeError('A source has no guard.');
}

/** The face of an adapter: the generator protocol, and nothing that could skip the guard. */
export class GuardedIterator {
  declare [Symbol.asyncIterator]: () => this;
  readonly #adapter: PullAdapter;
  readonly #source: Source;

  constructor(adapter: PullAdapter, source: Source) {
    this.#adapter = adapter;
    this.#source = source;
  }

  get [Symbol.toStringTag](): string {
    return 'AsyncGenerator';
  }

  get [GUARDED](): Source {
    const [adapter, source] = [this.#adapter, this.#source];
    const close = (): unknown => this.return();
    return {
      oneShot: true,
      get spent() {
        return adapter.over;
      },
      get begun() {
        return adapter.started;
      },
      holding: adapter.started || source.holding,
      protect: source.protect.bind(source),
      open: (restart) => {
        if (restart && adapter.over) throw cannotRestart();
        return { steps: this, doubtful: false, close };
      },
      free: (final) => (final || adapter.started ? close() : source.free(false)),
    };
  }

  next(argument?: unknown): Promise<IteratorStep> {
    return this.#adapter.request(argument === undefined ? undefined : { method: 'next', argument });
  }

  throw(argument: unknown): Promise<IteratorStep> {
    return this.#adapter.request({ method: 'throw', argument });
  }

  return(value?: unknown): Promise<IteratorStep> {
    return this.#adapter.return(value);
  }
}

// Supplies Symbol.asyncIterator and whatever the runtime adds to iterators, such as asyncDispose.
const generatorPrototype: unknown = Object.getPrototypeOf(async function* () {}.prototype);
Object.setPrototypeOf(
  GuardedIterator.prototype,
  Object.getPrototypeOf(generatorPrototype) as object,
);
