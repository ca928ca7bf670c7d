import { onAbort } from '../foundation/abort.js';
import type { Cancel } from '../foundation/clock.js';
import { internalsOf, type Authentication } from '../identity/authentication.js';
import { canExpireOrBeRevoked, watchAuthentication, whyInvalid } from '../identity/validity.js';
import { signalOf } from '../identity/scope.js';
import { denialError, reportInvalidOwner } from './audit/report.js';
import type { Call } from './call.js';
import type { CheckSettings } from './settings.js';
import { denied, type Denied } from './verdict.js';

/** Abort signals that end a stream. */
export type AbortSignals = readonly (AbortSignal | undefined)[];

/** Whether the owner of this call can expire, be revoked or be aborted. */
export function ownerCanEnd({ owner }: Call): boolean {
  return owner !== undefined && internalsOf(owner).canEnd;
}

/** Why a stream must end. `denial` is set if its owner has expired or been revoked. */
interface CauseOfEnd {
  readonly error: unknown;
  readonly denial?: Denied;
}

/**
 * Why a stream must end now, if it must. It reads the clock and the signals itself, since a timer
 * can fire late and the program's abort listeners can run before ours.
 */
function causeOfEnd(
  check: CheckSettings,
  call: Call,
  signals: AbortSignals | undefined,
  owner: Authentication | undefined,
): CauseOfEnd | undefined {
  if (signals) for (const signal of signals) if (signal?.aborted) return { error: signal.reason };
  const reason = owner && whyInvalid(owner);
  if (reason === undefined) return undefined;
  const failure = owner && internalsOf(owner).life?.failure;
  if (failure) return { error: failure };
  const denial = denied(reason);
  return { error: denialError(check, call, denial, true), denial };
}

/** Why a call that has no stream, and so no `Lifetime`, must end now, if it must. */
export function endingOf(check: CheckSettings, call: Call): CauseOfEnd | undefined {
  if (check.signal === undefined && !ownerCanEnd(call)) return undefined;
  return causeOfEnd(check, call, [check.signal, signalOf(call.owner)], call.owner);
}

/**
 * Ends a stream for a reason other than its rule: an abort, or its owner's expiry or revocation.
 */
export class Lifetime {
  /** Whether the stream has ended, for any reason. */
  over = false;
  /** The owner, if it can expire or be revoked. */
  private readonly watchedOwner: Authentication | undefined;
  private signals: AbortSignal[] | undefined = undefined;
  private stopWatching: Cancel[] | undefined = undefined;

  /** `endsWithOwner` is false only for `withAuthentication`, which checks nothing. */
  constructor(
    private readonly check: CheckSettings,
    private readonly call: Call,
    private readonly stream: { fail(error: unknown): void },
    endsWithOwner = true,
  ) {
    const { owner } = call;
    this.watchedOwner = endsWithOwner && owner && canExpireOrBeRevoked(owner) ? owner : undefined;
  }

  /**
   * Starts to watch the owner, the owner's signal, the check's signal and these further `signals`.
   * If `background` is true, the timer for an expiry does not keep the process alive.
   */
  start(signals: AbortSignals, background = false): void {
    this.endOnAbort(this.check.signal);
    this.endOnAbort(signalOf(this.call.owner));
    for (const signal of signals) this.endOnAbort(signal);
    if (!this.confirm() || !this.watchedOwner) return;
    const stop = watchAuthentication(this.watchedOwner, this.confirm.bind(this), background);
    (this.stopWatching ??= []).push(stop);
  }

  /** Whether the stream may go on. If it may not, this ends it. */
  confirm(): boolean {
    if (this.over) return false;
    const { check, call, signals, watchedOwner } = this;
    const cause = (signals ?? watchedOwner) && causeOfEnd(check, call, signals, watchedOwner);
    if (!cause) return true;
    if (cause.denial) reportInvalidOwner(check, call, cause.denial);
    this.stream.fail(cause.error);
    return false;
  }

  end(): void {
    this.over = true;
    if (this.stopWatching) for (const stop of this.stopWatching) stop();
  }

  private endOnAbort(signal: AbortSignal | undefined): void {
    if (!signal || this.over || this.signals?.includes(signal)) return;
    (this.signals ??= []).push(signal);
    const abort = (): void => {
      this.stream.fail(signal.reason);
    };
    if (signal.aborted) abort();
    else (this.stopWatching ??= []).push(onAbort(signal, abort));
  }
}
