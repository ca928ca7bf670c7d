import { Questions } from './questions.js';
import { timedOut } from '../../core/verdict.js';
import { atEndOfTick, now, startTimer, type Cancel } from '../../foundation/clock.js';
import type { BulkFunction } from './bulk-function.js';
import { SentBatch, type Slots } from './sent-batch.js';
import { WaitingLine, type Waiter } from './waiting-line.js';

/**
 * Decides when batches are sent and what is in them: for one stream, or for all the streams that
 * may share a call.
 */
export class Batcher implements Slots {
  readonly line = new WaitingLine(this);
  /** How many questions wait, in all of its streams. */
  private size = 0;
  private inFlight = 0;
  /** How many calls in a row have timed out or been aborted. */
  private unanswered = 0;
  /** How many questions are left over after the full batches. They are the partial batch. */
  private partial = 0;
  private partialSince = 0;
  /** Whether the partial batch began with no call in flight, and no full batch ahead of it. */
  private beganIdle = false;
  /** What the partial batch waits for. */
  private wait: 'timed' | 'until the tick ends' | 'over' = 'timed';
  private cancelWait: Cancel | undefined = undefined;
  private dispatching = false;
  /** Whether the partial batch had no timer, because `concurrency` calls were in flight. */
  private waitedForSlot = false;

  constructor(private readonly bulk: BulkFunction) {}

  /** Whether `concurrency` calls are in flight. */
  get busy(): boolean {
    return this.inFlight >= this.bulk.concurrency;
  }

  /**
   * Counts the questions that a stream has just added. Returns whether that calls for a `dispatch`.
   */
  added(waiter: Waiter, count: number): boolean {
    const joins = waiter.questions.length === count;
    const [before, { maxSize }] = [this.partial, this.bulk];
    const fillsBatch = before + count >= maxSize;
    this.size += count;
    this.partial = fillsBatch ? (before + count) % maxSize : before + count;
    if (!joins && !fillsBatch && before > 0) return false;
    const time = now();
    if (before === 0 || fillsBatch) {
      this.partialSince = time;
      this.beganIdle = this.inFlight === 0 && this.size === this.partial;
    }
    if (joins) this.line.join(waiter, time);
    if (fillsBatch) this.setWait('timed');
    return true;
  }

  /** Ends the partial batch's wait: now or, for a coalescing rule, at the end of this tick. */
  hurry(): void {
    if (this.partial === 0 || this.wait !== 'timed') return;
    this.setWait(this.bulk.coalesce ? 'until the tick ends' : 'over');
    if (this.bulk.coalesce) this.cancelWait = atEndOfTick(this.endWait.bind(this));
  }

  dispatch(): void {
    // A loop and not recursion, since thousands of batches may be answered synchronously.
    if (this.dispatching) return;
    this.dispatching = true;
    while (!this.busy && this.hasBatch()) {
      this.inFlight++;
      const batch = this.takeBatch();
      batch.send();
      // A new call restarts the waiting streams' timeouts, unless a whole round of calls has gone
      // unanswered.
      if (this.unanswered <= this.bulk.concurrency) this.line.moved(batch.startedAt);
    }
    this.dispatching = false;
    this.waitedForSlot = this.busy && this.partial > 0;
    if (this.size === 0) this.line.stopWatching();
  }

  free(answered: boolean): void {
    this.inFlight--;
    this.unanswered = answered ? 0 : this.unanswered + 1;
  }

  /** Takes back the questions of a stream that are in no call yet. */
  remove(waiter: Waiter): Questions {
    const questions = new Questions();
    if (waiter.questions.length === 0) return questions;
    const hadFullBatch = this.size > this.partial;
    waiter.questions.moveTo(questions, waiter.questions.length);
    this.line.remove(waiter);
    this.size -= questions.length;
    this.partial = this.size % this.bulk.maxSize;
    // If these questions were part of a full batch, the rest of that batch must not wait again.
    if (this.partial === 0) this.setWait('timed');
    else if (hadFullBatch) this.setWait('over');
    return questions;
  }

  /** Fails the questions of a stream that has waited too long behind stalled calls. */
  giveUp(waiter: Waiter): void {
    const { evaluation } = waiter;
    const verdict = timedOut(this.bulk.description, evaluation.limits.timeoutMs);
    this.remove(waiter).answer(evaluation, verdict);
    this.dispatch();
  }

  /** Whether a batch can leave. If the partial one must still wait, its timer starts here. */
  private hasBatch(): boolean {
    if (this.size > this.partial || this.wait === 'over') return true;
    if (this.partial === 0 || this.cancelWait) return false;
    const { maxWaitMs, waitsWhenIdle } = this.bulk;
    if (this.beganIdle && !waitsWhenIdle) {
      this.cancelWait = atEndOfTick(this.endWait.bind(this));
      return false;
    }
    const left = maxWaitMs - Math.max(0, now() - this.partialSince);
    // If it has spent its time waiting for a free call, it goes now. Otherwise even a wait of 0
    // uses a timer, so that elements which are emitted in one synchronous burst stay in one batch.
    if (this.waitedForSlot && left <= 0 && now() > this.partialSince) return true;
    this.cancelWait = startTimer(Math.max(0, left), this.endWait.bind(this));
    return false;
  }

  private endWait(): void {
    this.setWait('over');
    this.dispatch();
  }

  private setWait(wait: Batcher['wait']): void {
    this.cancelWait?.();
    this.cancelWait = undefined;
    this.wait = wait;
  }

  /**
   * Fills a batch with an equal share from each waiting stream, so that a flood delays only its own
   * stream.
   */
  private takeBatch(): SentBatch {
    const { line } = this;
    const batch = new SentBatch(this.bulk, this);
    let room = Math.min(this.size, this.bulk.maxSize);
    this.size -= room;
    if (this.size === 0) {
      this.partial = 0;
      this.setWait('timed');
    }
    const turn = Math.ceil(room / line.length);
    for (let waiter = line.first; waiter && room > 0; waiter = line.first) {
      const { questions } = waiter;
      const count = Math.min(questions.length, turn, room);
      room -= count;
      line.remove(waiter);
      batch.add(waiter, count);
      if (questions.length > 0) line.join(waiter, batch.startedAt);
    }
    return batch;
  }
}
