import type { Ledger } from '../../core/ledger.js';
import type { Call } from '../../core/call.js';
import type { Check } from '../checks.js';
import type { Cancel } from '../../foundation/clock.js';
import { ConfigurationError } from '../../foundation/errors.js';
import type { Scope } from '../../identity/scope.js';
import { cleanUpOrWarn } from '../sources/clean-up.js';
import { cannotRestart } from '../sources/restart.js';
import type { Iteration, Source } from '../sources/source.js';
import { GuardedIterator } from './guarded-iterator.js';
import { onlyPassesOn, PullAdapter } from './pull.js';
import { freeRecheck } from './recheck-source.js';
import { watchUnread } from './unread.js';

/** Refuses a generator's return value, unless the check judges nothing after the start. */
function checkReturnValue(check: Check, value: unknown): void {
  if (value === undefined || value === null) return;
  if (onlyPassesOn(check)) return;
  throw new ConfigurationError(
    `${check.name} source`,
    "a generator's return value, which no rule has judged",
    'Yield the value, or end with a bare return.',
  );
}

/**
 * A source that puts a new guard on each reading. `callFor` gets the user who started the reading,
 * and returns the call, which names the stream's owner.
 */
export class GuardedSource implements Source {
  readonly oneShot: boolean;
  readonly hasOneReader: boolean;
  private stopWatching: Cancel | undefined;
  /** Set if the owner ended before the first read. Any later reading throws this error. */
  private endedUnread: { readonly error: unknown } | undefined;
  /** Whether the owner was decided when this source was made, and not by whoever reads it. */
  readonly hasFixedOwner: boolean;

  constructor(
    private readonly source: Source,
    private readonly check: Check,
    private readonly callFor: (started: Scope) => Call,
  ) {
    if (source.oneShot && check.role === 'watch' && check.whenDenied === 'pause')
      throw cannotRestart();
    this.oneShot = source.oneShot;
    this.hasOneReader = source.hasOneReader;
    source.protect(check.role !== 'lifetime');
    const call = callFor(undefined);
    this.hasFixedOwner = call.owner !== undefined || call.method !== undefined;
    if (source.needsFreeing)
      this.stopWatching = watchUnread(this, check, call, GuardedSource.endUnread);
  }

  private static readonly endUnread = (guarded: GuardedSource, error: unknown): void => {
    guarded.endedUnread = { error };
    freeRecheck(guarded.check);
    cleanUpOrWarn(() => guarded.source.free(true));
  };

  get readingStarted(): boolean {
    return this.source.readingStarted === true;
  }

  get needsFreeing(): boolean {
    return !this.stopWatching && this.source.needsFreeing;
  }

  protect(delayed: boolean): void {
    this.source.protect(delayed);
  }

  open(restart: boolean, ledger?: Ledger): Iteration {
    const iterator = this.iterate(undefined, restart, ledger);
    return { iterator, close: () => iterator.return() };
  }

  free(final: boolean): unknown {
    this.stopWatching?.();
    freeRecheck(this.check);
    return this.endedUnread ? undefined : this.source.free(final);
  }

  /** Starts a reading, which ends if `signal` aborts. */
  iterate(signal?: AbortSignal, restart = false, ledger?: Ledger): GuardedIterator {
    const { source, check } = this;
    const unread = {
      open: source.open.bind(source),
      free: this.free.bind(this),
      checkReturnValue: checkReturnValue.bind(undefined, check),
    };
    const adapter = new PullAdapter(unread, check, this.start, signal, restart);
    adapter.discardTo(ledger);
    return new GuardedIterator(adapter, this);
  }

  private readonly start = (started: Scope): Call => {
    this.stopWatching?.();
    if (this.endedUnread) throw this.endedUnread.error;
    return this.callFor(started);
  };
}

/** Narrows the type of a source that is known to be guarded. */
export function asGuarded(source: Source): GuardedSource {
  if (source instanceof GuardedSource) return source;
  throw new TypeError('A source has no guard.');
}
