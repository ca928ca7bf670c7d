import { Deadline } from '../../core/deadline.js';
import { now } from '../../foundation/clock.js';
import { LinkedList, type Linked } from '../../foundation/linked-list.js';
import type { BatchedStream } from './sent-batch.js';

/** A stream with questions that are in no call yet. */
export interface Waiter extends BatchedStream, Linked<Waiter> {
  /** When it joined the end of the line. */
  since: number;
}

/**
 * The streams that wait for a place in a batch, in the order of their turns, and their timeouts.
 */
export class WaitingLine extends LinkedList<Waiter> {
  /** When a batch was last sent that may yet be answered. */
  private movedAt = -Infinity;
  /** One for each distinct `timeoutMs`, and not for each of what may be 10,000 streams. */
  private deadlines: Map<number, Deadline> | undefined = undefined;

  constructor(private readonly batcher: { readonly busy: boolean; giveUp(waiter: Waiter): void }) {
    super();
  }

  join(waiter: Waiter, since: number): void {
    waiter.since = since;
    this.add(waiter);
  }

  /** Since when a waiter has been behind calls that get no answer. */
  stalledSince(waiter: Waiter | undefined): number {
    return waiter && this.batcher.busy ? Math.max(waiter.since, this.movedAt) : Infinity;
  }

  /** Restarts every waiting stream's timeout. */
  moved(time: number): void {
    this.movedAt = time;
    if (!this.deadlines?.size) return;
    // They are made anew so that, at the same time, the call that was just sent times out first.
    const timeouts = [...this.deadlines.keys()];
    this.stopWatching();
    for (const timeoutMs of timeouts) this.watch(timeoutMs);
  }

  /**
   * Makes sure that the streams with this `timeoutMs` fail when they have waited that long behind
   * stalled calls.
   */
  watch(timeoutMs: number): void {
    const deadlines = (this.deadlines ??= new Map<number, Deadline>());
    if (deadlines.has(timeoutMs)) return;
    const expire = (): void => {
      deadlines.delete(timeoutMs);
      const isDue = (waiter: Waiter | undefined): waiter is Waiter =>
        this.stalledSince(waiter) + timeoutMs <= now();
      for (let oldest = this.oldest(timeoutMs); isDue(oldest); oldest = this.oldest(timeoutMs)) {
        this.batcher.giveUp(oldest);
      }
      if (this.oldest(timeoutMs)) this.watch(timeoutMs);
    };
    const stalledSince = (): number => {
      const oldest = this.oldest(timeoutMs);
      return oldest ? this.stalledSince(oldest) : -Infinity;
    };
    deadlines.set(timeoutMs, new Deadline(timeoutMs, expire, stalledSince));
  }

  stopWatching(): void {
    if (!this.deadlines?.size) return;
    for (const deadline of this.deadlines.values()) deadline.cancel();
    this.deadlines.clear();
  }

  private oldest(timeoutMs: number): Waiter | undefined {
    let waiter = this.first;
    while (waiter && waiter.evaluation.limits.timeoutMs !== timeoutMs) waiter = waiter.next;
    return waiter;
  }
}
