import { Subscription, type Observable } from 'rxjs';
import type { Evaluation } from '../core/evaluation.js';
import { failed, type Failed } from '../core/verdict.js';
import { now, startTimerAt, type Cancel } from '../foundation/clock.js';
import { nextMoment } from '../foundation/moment.js';
import { recheckedStream } from '../foundation/starters.js';
import { attempt } from '../foundation/warn.js';
import { ROUND } from '../identity/authentication.js';
import { nextFactorExpiry } from '../identity/factor-ageing.js';
import { SavedContext } from '../identity/saved-context.js';
import type { Scope } from '../identity/scope.js';
import { watchUpdates } from '../identity/validity.js';

/**
 * Calls `recheck`, as the owner, whenever a stream's verdicts may be out of date: with each value of
 * the `recheck` option, on an update of the owner, and when a factor that a verdict rests on gets too
 * old. Both `whileAuthorized` and `liveView` use it.
 */
export class RecheckTriggers {
  /** That of its stream's guard. */
  private evaluation: Evaluation | undefined = undefined;
  private readonly subscription = new Subscription();
  private cancelAgeing: Cancel | undefined = undefined;
  private ageingAt = Infinity;
  private askedAt = 0;
  private context: SavedContext | undefined = undefined;

  constructor(
    private readonly owner: Scope,
    private readonly recheck: (value: unknown) => void,
  ) {}

  private readonly trigger = (value?: unknown): void => {
    this.outdateAnswers();
    if (!this.subscription.closed) this.context?.run(this.recheck, undefined, value);
  };

  /**
   * Starts to listen, with the owner in scope. Call it before the first question, so that no change
   * comes unseen in between.
   */
  start(option: Observable<unknown> | undefined, fail: (failure: Failed) => void): void {
    const { owner, subscription, trigger } = this;
    this.context = new SavedContext();
    this.evaluation = recheckedStream() as Evaluation;
    // It has not heard the signals and changes before its start, and may never ask again.
    this.evaluation.startedAt = nextMoment();
    this.askedAt = now();
    // The access bus sends its rounds to both the owner and `changesFor`. One of them is enough.
    let optionHasRounds = false;
    const onUpdate = (cause: unknown): void => {
      if (cause !== ROUND || !optionHasRounds) trigger();
    };
    // The guard's lifetime listens first, so a revocation has closed this before it could trigger.
    if (owner) subscription.add(watchUpdates(owner, onUpdate));
    // The first question covers what the option replays as it is subscribed to.
    let isReplaying = true;
    const subscribed = option?.subscribe({
      next: (value) => {
        optionHasRounds ||= value === ROUND;
        if (!isReplaying) trigger(value);
      },
      complete() {
        const problem = 'The recheck stream completed, so a revocation could go unseen.';
        const fix = 'If no more signals are needed, write concat(recheck, NEVER).';
        fail(failed('RECHECK_FAILED', `${problem} ${fix}`));
      },
      error(cause: unknown) {
        const message = 'The recheck stream failed, so a revocation could go unseen.';
        fail(failed('RECHECK_FAILED', `${message} See this error's cause.`, { cause }));
      },
    });
    isReplaying = false;
    subscription.add(subscribed);
  }

  /** Keeps the stream from reusing any answer that was asked for until now. */
  outdateAnswers(): void {
    if (this.evaluation) this.evaluation.recheckedAt = nextMoment();
  }

  /** Says that everything is being asked afresh, so that earlier verdicts no longer matter. */
  askingAgain(): void {
    this.cancelAgeing?.();
    this.ageingAt = Infinity;
    this.askedAt = now();
  }

  /**
   * Says that a verdict has come. Returns when the first factor that it may rest on gets too old.
   */
  gotVerdict(): number {
    const { owner } = this;
    const time = owner?.factors ? nextFactorExpiry(owner, this.askedAt) : Infinity;
    if (time < this.ageingAt && !this.subscription.closed) {
      this.cancelAgeing?.();
      this.ageingAt = time;
      this.cancelAgeing = startTimerAt(time, this.trigger);
    }
    return time;
  }

  close(): void {
    this.cancelAgeing?.();
    attempt('Unsubscribing from recheck', () => {
      this.subscription.unsubscribe();
    });
  }
}
