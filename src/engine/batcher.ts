import { now, startTimer, type Cancel } from '../foundation/clock.js';
import { processWide } from '../foundation/process-wide.js';
import type { BatchAsker } from '../rules/evaluation.js';
import { Deferred, type Pending } from '../rules/pending.js';
import { BatchCall, type Shares } from './batch-call.js';
import type { Lane } from './lane.js';

const sharedBatchers = processWide('batchers', () => new WeakMap<BatchAsker, Batcher>());

/** Decides when batches leave and what is in them. `bulk` has one lane, `sharedBulk` many. */
export class Batcher {
  /** The lanes with questions, in the order of their turns. */
  private readonly waiting = new Set<Lane>();
  private size = 0;
  private inFlight = 0;
  /** How many of the questions make up the last, partial batch. */
  private partial = 0;
  private partialSince = 0;
  /** Whether the partial batch has waited enough. */
  private due = false;
  private cancelTimer: Cancel | undefined;
  private dispatching = false;

  private constructor(private readonly asker: BatchAsker) {}

  static for(asker: BatchAsker): Batcher {
    const batcher = sharedBatchers.get(asker) ?? new Batcher(asker);
    if (asker.shared) sharedBatchers.set(asker, batcher);
    return batcher;
  }

  /** Queues a question. It sends nothing: the asker must get to listen before any answer. */
  add(lane: Lane, subject: unknown): Pending {
    const { evaluation } = lane;
    if (evaluation.closed) return new Deferred();
    if (lane.size === 0) this.waiting.add(lane);
    this.size++;
    if (++this.partial === this.asker.maxSize) {
      this.endPartial();
      evaluation.hasFullBatch = true;
    } else if (this.partial === 1) {
      this.partialSince = now();
      this.watchPartial(this.asker.maxWaitMs);
    }
    return lane.add(subject);
  }

  /** Ends the partial batch's wait. */
  hurry(): void {
    this.stopTimer();
    this.due = this.partial > 0;
  }

  dispatch(): void {
    // A loop and not recursion, since thousands of batches may be answered synchronously.
    if (this.dispatching) return;
    this.dispatching = true;
    while (this.inFlight < this.asker.concurrency && this.hasBatch()) {
      this.inFlight++;
      new BatchCall(this.asker, this.takeBatch(), this).send();
    }
    this.dispatching = false;
  }

  /** Gives back a call's slot. */
  free(): void {
    this.inFlight--;
  }

  remove(lane: Lane): void {
    const hadFullBatch = this.size > this.partial;
    this.size -= lane.size;
    this.partial = this.size % this.asker.maxSize;
    // What is left of a batch that was ready to go does not start a new wait.
    if (this.partial === 0 || (hadFullBatch && lane.size > 0)) this.hurry();
    lane.clear();
    this.waiting.delete(lane);
    for (const call of [...lane.calls]) call.leave(lane);
    this.dispatch();
  }

  /** Whether a batch can leave. If the partial one must still wait, its timer starts here. */
  private hasBatch(): boolean {
    if (this.size > this.partial || this.due) return true;
    if (this.partial === 0 || this.cancelTimer) return false;
    const left = this.asker.maxWaitMs - Math.max(0, now() - this.partialSince);
    if (left > 0) this.watchPartial(left);
    return left <= 0;
  }

  // With every slot busy a timer could send nothing, and under load most batches fill without one.
  private watchPartial(delayMs: number): void {
    if (this.inFlight >= this.asker.concurrency) return;
    this.cancelTimer = startTimer(delayMs, () => {
      this.hurry();
      this.dispatch();
    });
  }

  private stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  private endPartial(): void {
    this.stopTimer();
    this.partial = 0;
    this.due = false;
  }

  /** Lanes take turns at equal shares, so that a flood delays only its own stream. */
  private takeBatch(): Shares {
    const shares: Shares = new Map();
    let room = Math.min(this.size, this.asker.maxSize);
    this.size -= room;
    if (this.size === 0) this.endPartial();
    const turn = Math.ceil(room / this.waiting.size);
    for (const lane of this.waiting) {
      const taken = Math.min(lane.size, turn, room);
      const share = shares.get(lane) ?? [];
      lane.take(taken, share);
      shares.set(lane, share);
      this.waiting.delete(lane);
      if (lane.size > 0) this.waiting.add(lane);
      if ((room -= taken) === 0) break;
    }
    return shares;
  }
}
