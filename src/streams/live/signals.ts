import { Subscription, type Observable } from 'rxjs';
import { onRecheck } from '../recheck.js';
import type { Failed } from '../../core/verdict.js';
import { now, startTimerAt, type Cancel } from '../../foundation/clock.js';
import { attempt } from '../../foundation/warn.js';
import { firstAgeing } from '../../identity/factor-ageing.js';
import { canExpireOrBeRevoked, watchAuthentication } from '../../identity/validity.js';
import { inScope, type Scope } from '../../identity/scope.js';

/** All that can outdate a view's verdicts: `recheck`, an update of its owner, and a factor's ageing. */
export class Signals {
  private readonly subscription = new Subscription();
  private cancelAgeing: Cancel | undefined = undefined;
  private ageingAt = Infinity;
  private loadedAt = 0;
  private readonly signal: () => void;

  constructor(
    private readonly owner: Scope,
    signal: () => void,
  ) {
    this.signal = () => {
      inScope(owner, signal);
    };
  }

  start(recheck: Observable<unknown> | undefined, fail: (failure: Failed) => void): void {
    const { owner, subscription, signal } = this;
    this.loadedAt = now();
    // The guard listens first, so a lapse has closed the view before this hears of it.
    if (owner && canExpireOrBeRevoked(owner))
      subscription.add(watchAuthentication(owner, signal, true));
    subscription.add(onRecheck(recheck, signal, fail));
  }

  /** Says that everything is being judged afresh. */
  loading(): void {
    this.cancelAgeing?.();
    this.ageingAt = Infinity;
    this.loadedAt = now();
  }

  /** Says that a verdict has been acted on, which may rest on a factor. */
  judged(): void {
    const { owner } = this;
    const time = owner?.factors ? firstAgeing(owner, this.loadedAt) : Infinity;
    if (time >= this.ageingAt || this.subscription.closed) return;
    this.cancelAgeing?.();
    this.ageingAt = time;
    this.cancelAgeing = startTimerAt(time, this.signal);
  }

  close(): void {
    this.cancelAgeing?.();
    attempt('Unsubscribing from recheck', () => {
      this.subscription.unsubscribe();
    });
  }
}
