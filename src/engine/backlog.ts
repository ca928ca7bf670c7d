import { Queue } from '../foundation/queue.js';
import { positionOf, verdictOf, type Outcome } from '../rules/pending.js';
import type { Verdict } from '../rules/verdict.js';

/** Elements in a row that have one outcome, at the positions `from` up to `to`. */
interface Run {
  readonly outcome: Outcome;
  from: number;
  to: number;
}

/** A stream's waiting elements in source order, each with its verdict or the promise of one. */
export class Backlog {
  length = 0;
  private readonly values = new Queue<unknown>();
  // In runs, so that a waiting batch costs little more than its values.
  private readonly runs = new Queue<Run>();
  private newest: Run | undefined = undefined;

  push(value: unknown, outcome: Outcome): void {
    const { newest } = this;
    const from = positionOf(outcome);
    if (newest?.outcome === outcome && (outcome.kind !== 'pending' || newest.to === from))
      newest.to++;
    else this.runs.push((this.newest = { outcome, from, to: from + 1 }));
    this.values.push(value);
    this.length++;
  }

  /** The oldest element's verdict, if there is such an element and its verdict is in. */
  verdict(): Verdict | undefined {
    if (this.length === 0) return undefined;
    const { outcome, from } = this.runs.peek();
    return verdictOf(outcome, from);
  }

  /** Removes the oldest element. */
  shift(): unknown {
    const run = this.runs.peek();
    if (++run.from === run.to) this.runs.shift();
    if (--this.length === 0) this.newest = undefined;
    return this.values.shift();
  }

  clear(): void {
    this.values.clear();
    this.runs.clear();
    this.newest = undefined;
    this.length = 0;
  }
}
