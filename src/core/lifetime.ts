import type { Call } from './call.js';
import { denied } from './verdict.js';
import { onAbort } from '../foundation/abort.js';
import type { Cancel } from '../foundation/clock.js';
import { internalsOf, type Authentication } from '../identity/authentication.js';
import { canExpireOrBeRevoked, whyInvalid, watchAuthentication } from '../identity/validity.js';
import { signalOf } from '../identity/scope.js';
import type { Check } from '../streams/checks.js';
import { denialError, report } from './audit/report.js';

/** Signals that end a stream. */
export type Signals = readonly (AbortSignal | undefined)[];

/** Whether anything but a rule could end the streams of this call. */
export function canEnd({ owner }: Call): boolean {
  return owner !== undefined && internalsOf(owner).canEnd;
}

/** Why the streams of this call have had to end, if they have. */
export function endingOf(check: Check, call: Call): { readonly error: unknown } | undefined {
  const signal = check.signal?.aborted ? check.signal : signalOf(call.owner);
  if (signal?.aborted) return { error: signal.reason };
  const reason = call.owner && whyInvalid(call.owner);
  return reason === undefined
    ? undefined
    : { error: denialError(check, call, denied(reason), 401) };
}

/** Whether they have. */
export function hasEnded(check: Check, call: Call): boolean {
  return (check.signal !== undefined || canEnd(call)) && endingOf(check, call) !== undefined;
}

/** Ends a stream from outside its rule: on an abort, an expiry or a revocation. */
export class Lifetime {
  over = false;
  /** The owner, if it can expire or be revoked. */
  private readonly watched: Authentication | undefined;
  private readonly watches: Cancel[] = [];

  constructor(
    private readonly check: Check,
    private readonly call: Call,
    private readonly stream: { fail(error: unknown): void },
  ) {
    const { owner } = call;
    this.watched =
      check.role !== 'scope' && owner && canExpireOrBeRevoked(owner) ? owner : undefined;
  }

  /**
   * Starts watching. `signals` are those of whoever started the stream, beside the option's and the
   * owner's. In the `background`, a coming expiry does not keep the process alive.
   */
  start(signals: Signals, updated?: () => void, background = false): void {
    this.obey(this.check.signal);
    this.obey(signalOf(this.call.owner));
    for (const signal of signals) this.obey(signal);
    if (!this.lasts() || !this.watched) return;
    const changed = (): void => {
      if (this.lasts()) updated?.();
    };
    this.watches.push(watchAuthentication(this.watched, changed, background));
  }

  /** Whether the stream may go on. If its owner has lapsed, this ends it. */
  lasts(): boolean {
    if (this.over) return false;
    const reason = this.watched && whyInvalid(this.watched);
    if (reason === undefined) return true;
    report(this.check, this.call, denied(reason), undefined, true);
    this.stream.fail(denialError(this.check, this.call, denied(reason), 401));
    return false;
  }

  end(): void {
    this.over = true;
    for (const cancel of this.watches) cancel();
  }

  private obey(signal: AbortSignal | undefined): void {
    if (!signal || this.over) return;
    const abort = (): void => {
      this.stream.fail(signal.reason);
    };
    if (signal.aborted) abort();
    else this.watches.push(onAbort(signal, abort));
  }
}
