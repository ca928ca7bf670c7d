import { startTimer, type Cancel } from '../foundation/clock.js';
import { processWide } from '../foundation/process-wide.js';
import type { BatchAsker } from '../rules/evaluation.js';
import { Pending } from '../rules/outcome.js';
import { BatchCall, type Shares } from './batch-call.js';
import type { Lane } from './lane.js';

const sharedBatchers = processWide('batchers', () => new WeakMap<BatchAsker, Batcher>());

/** Decides when batches leave and what is in them. `bulk` has one lane, `sharedBulk` many. */
export class Batcher {
  /** The lanes with questions, in the order of their turns. */
  private readonly waiting = new Set<Lane>();
  private size = 0;
  private inFlight = 0;
  /** Whether the last, partial batch should leave too. */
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
    const pending = new Pending(subject);
    if (lane.evaluation.closed) return pending;
    if (lane.queue.length === 0) this.waiting.add(lane);
    lane.queue.push(pending);
    if (++this.size % this.asker.maxSize === 0) {
      this.stopWaiting();
      lane.evaluation.hasFullBatch = true;
    } else if (!this.cancelTimer && !this.due) {
      this.cancelTimer = startTimer(this.asker.maxWaitMs, () => {
        this.hurry();
        this.dispatch();
      });
    }
    return pending;
  }

  /** Ends the partial batch's wait. */
  hurry(): void {
    this.stopWaiting();
    this.due = this.size % this.asker.maxSize > 0;
  }

  dispatch(): void {
    // A loop and not recursion, since thousands of batches may be answered synchronously.
    if (this.dispatching) return;
    this.dispatching = true;
    const { maxSize, concurrency } = this.asker;
    while (this.inFlight < concurrency && (this.size >= maxSize || this.due)) {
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
    const waited = this.cancelTimer !== undefined;
    this.size -= lane.queue.length;
    lane.queue.clear();
    this.waiting.delete(lane);
    // What is left of a batch that was ready to go does not start a new wait.
    if (!waited || this.size % this.asker.maxSize === 0) this.hurry();
    for (const call of lane.calls) call.leave(lane);
    this.dispatch();
  }

  private stopWaiting(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.due = false;
  }

  /** Lanes take turns at equal shares, so that a flood delays only its own stream. */
  private takeBatch(): Shares {
    const shares: Shares = new Map();
    let room = Math.min(this.size, this.asker.maxSize);
    this.size -= room;
    if (this.size === 0) this.stopWaiting();
    for (const lane of this.waiting) {
      const taken = Math.min(lane.queue.length, Math.ceil(room / this.waiting.size));
      const share = shares.get(lane) ?? [];
      for (let i = 0; i < taken; i++) share.push(lane.queue.shift());
      shares.set(lane, share);
      this.waiting.delete(lane);
      if (lane.queue.length > 0) this.waiting.add(lane);
      if ((room -= taken) === 0) break;
    }
    return shares;
  }
}
