import { timedOut } from '../../core/verdict.js';
import { atEndOfTick, now, startTimer, type Cancel } from '../../foundation/clock.js';
import type { BulkFunction } from './bulk-function.js';
import { Places } from './places.js';
import { answerRuns, type Run } from './questions.js';
import { SentBatch, type Slots } from './sent-batch.js';
import { WaitingLine, type Waiter } from './waiting-line.js';

/**
 * Decides when batches are sent and what is in them: for one stream, or for all the streams that
 * may share a call.
 */
export class Batcher implements Slots {
  readonly line = new WaitingLine(this);
  /** Once set, streams must take their next questions to another batcher. */
  isRetired = false;
  /** For the questions that wait, in all of its streams. */
  private readonly places: Places;
  private inFlight = 0;
  /** How many calls in a row have timed out or been aborted. */
  private unanswered = 0;
  private partialSince = 0;
  /** Whether the partial batch waits only for the rest of its burst, and not for `maxWaitMs`. */
  private leavesThisTick = false;
  /** What the partial batch waits for. */
  private wait: 'timed' | 'until the tick ends' | 'over' = 'timed';
  private cancelWait: Cancel | undefined = undefined;
  private dispatching = false;
  /** Set while a callback waits for the end of this tick. */
  private tick: { endsWait: boolean } | undefined = undefined;
  /** Whether the partial batch had no timer, because `concurrency` calls were in flight. */
  private waitedForSlot = false;

  /** A shared batcher calls `retire` once, when it has no question and no call left. */
  constructor(
    private readonly bulk: BulkFunction,
    private readonly retire?: () => void,
  ) {
    this.places = new Places(bulk.keyOf);
  }

  get hasFullBatch(): boolean {
    return this.places.needed > this.partial;
  }

  /**
   * How many places are left over after the full batches. They are the partial batch. With keys,
   * the last batch counts as partial even if it has no free place, since repeats can still join it.
   */
  private get partial(): number {
    const { needed } = this.places;
    const { maxSize, keyOf } = this.bulk;
    return keyOf && needed > 0 ? needed % maxSize || maxSize : needed % maxSize;
  }

  /** Whether `concurrency` calls are in flight. */
  get busy(): boolean {
    return this.inFlight >= this.bulk.concurrency;
  }

  /** Counts a question that a stream has just added. Returns whether that calls for a `dispatch`. */
  added(waiter: Waiter, subject: unknown): boolean {
    const { places } = this;
    const { maxSize, waitsWhenIdle } = this.bulk;
    const before = places.needed;
    places.count(subject, 1);
    const joins = waiter.questions.length === 1;
    // Which place of its batch it takes, if it takes one.
    const place = places.needed > before ? before % maxSize : -1;
    const beginsBatch = place === 0;
    const fillsBatch = place === maxSize - 1;
    if (!joins && !beginsBatch && !fillsBatch) return false;
    const time = now();
    if (joins) this.line.join(waiter, time);
    if (beginsBatch) this.partialSince = time;
    if (beginsBatch || fillsBatch) {
      const isIdle = before === 0 && this.inFlight === 0;
      this.leavesThisTick = fillsBatch || (isIdle && !waitsWhenIdle);
      this.setWait('timed');
    }
    return true;
  }

  /** Ends the partial batch's wait: now or, for a coalescing rule, at the end of this tick. */
  hurry(): void {
    if (this.partial === 0 || this.wait !== 'timed') return;
    this.setWait(this.bulk.coalesce ? 'until the tick ends' : 'over');
    if (this.bulk.coalesce) this.waitForEndOfTick();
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
    if (this.line.length > 0) return;
    this.line.stopWatching();
    if (this.inFlight > 0 || this.isRetired || !this.retire) return;
    this.isRetired = true;
    this.retire();
  }

  free(answered: boolean): void {
    this.inFlight--;
    this.unanswered = answered ? 0 : this.unanswered + 1;
  }

  /** Takes back the questions of a stream that are in no call yet. */
  remove(waiter: Waiter): Run[] {
    if (waiter.questions.length === 0) return [];
    const hadFullBatch = this.hasFullBatch;
    const runs = waiter.questions.runs.splice(0);
    waiter.questions.length = 0;
    this.line.remove(waiter);
    for (const run of runs) for (const subject of run.subjects) this.places.count(subject, -1);
    // If these questions were part of a full batch, the rest of that batch must not wait again.
    if (this.partial === 0) this.setWait('timed');
    else if (hadFullBatch) this.setWait('over');
    return runs;
  }

  /** Fails the questions of a stream that has waited too long behind stalled calls. */
  giveUp(waiter: Waiter): void {
    const { evaluation } = waiter;
    const verdict = timedOut(this.bulk.description, evaluation.limits.timeoutMs);
    answerRuns(this.remove(waiter), evaluation, verdict);
    this.dispatch();
  }

  /** Whether a batch can leave. If the partial one must still wait, its timer starts here. */
  private hasBatch(): boolean {
    if (this.hasFullBatch || this.wait === 'over') return true;
    if (this.partial === 0 || this.cancelWait) return false;
    if (this.leavesThisTick) {
      this.waitForEndOfTick();
      return false;
    }
    const left = this.bulk.maxWaitMs - Math.max(0, now() - this.partialSince);
    // If it has spent its time waiting for a free call, it goes now. Otherwise even a wait of 0
    // uses a timer, so that elements which are emitted in one synchronous burst stay in one batch.
    if (this.waitedForSlot && left <= 0 && now() > this.partialSince) return true;
    this.cancelWait = startTimer(Math.max(0, left), this.endWait.bind(this));
    return false;
  }

  /**
   * One callback serves all the batches of a tick. Node keeps even a cancelled one until the tick
   * ends, and a generator can give millions of elements before that.
   */
  private waitForEndOfTick(): void {
    const tick = this.tick ?? { endsWait: true };
    tick.endsWait = true;
    this.cancelWait = () => (tick.endsWait = false);
    if (this.tick) return;
    this.tick = tick;
    atEndOfTick(() => {
      this.tick = undefined;
      if (tick.endsWait) this.endWait();
    });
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
    const { line, places } = this;
    const batch = new SentBatch(this.bulk, this);
    const turn = Math.ceil(Math.min(places.needed, this.bulk.maxSize) / line.length);
    for (let waiter = line.first; waiter; waiter = line.first) {
      if (batch.take(waiter, turn, places) === 0) break;
      line.remove(waiter);
      if (waiter.questions.length > 0) line.join(waiter, batch.startedAt);
    }
    if (this.partial === 0) this.setWait('timed');
    return batch;
  }
}
