import { Queue } from '../foundation/queue.js';
import { positionOf, verdictOf, type Outcome } from '../rules/pending.js';
import type { Verdict } from '../rules/verdict.js';

/** Elements in a row that have one outcome, at the positions `from` up to `to`. */
interface Run {
  readonly kind: 'run';
  readonly outcome: Outcome;
  from: number;
  to: number;
}

/** A place whose element and verdict are filled in later. */
export interface Slot {
  value?: unknown;
  verdict?: Verdict;
}

/** A stream's waiting elements in source order, each with its verdict or the promise of one. */
export class Backlog {
  length = 0;
  private readonly values = new Queue<unknown>();
  // An outcome alone stands for position 0 and a run for the rest, so no element costs an object.
  private readonly entries = new Queue<Outcome | Run>();
  /** The last entry, if it is a run. */
  private open: Run | undefined = undefined;

  /** An element ahead of all the others. */
  private front: Slot | undefined = undefined;

  push(value: unknown, outcome: Outcome): void {
    const { open } = this;
    const from = positionOf(outcome);
    if (open?.outcome === outcome && open.to === from) open.to++;
    else {
      this.open = from === 0 ? undefined : { kind: 'run', outcome, from, to: from + 1 };
      this.entries.push(this.open ?? outcome);
    }
    this.values.push(value);
    this.length++;
  }

  /** Takes the place of the element that was just removed. */
  unshift(slot: Slot): void {
    this.front = slot;
    this.length++;
  }

  /** The oldest element's verdict, if there is such an element and its verdict is in. */
  verdict(): Verdict | undefined {
    if (this.length === 0) return undefined;
    if (this.front) return this.front.verdict;
    const entry = this.entries.peek();
    return entry.kind === 'run' ? verdictOf(entry.outcome, entry.from) : verdictOf(entry, 0);
  }

  /** Removes the oldest element. */
  shift(): unknown {
    const { front } = this;
    if (front) {
      this.front = undefined;
      this.length--;
      return front.value;
    }
    const entry = this.entries.peek();
    if (entry.kind !== 'run' || ++entry.from === entry.to) this.entries.shift();
    this.length--;
    if (this.values.length === 1) this.open = undefined;
    return this.values.shift();
  }

  clear(): void {
    this.values.clear();
    this.entries.clear();
    this.open = this.front = undefined;
    this.length = 0;
  }
}
