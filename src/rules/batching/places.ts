import type { BulkFunction } from './bulk-function.js';

/** How many questions may share each place of a batch, on average. It bounds what a batch holds. */
const MOST_REPEATS = 100;

/** Counts the places in batches that waiting questions need. Those with equal keys share one. */
export class Places {
  private questions = 0;
  /** How many questions have each key. */
  private keys: Map<unknown, number> | undefined = undefined;

  constructor(private readonly keyOf: BulkFunction['keyOf']) {}

  get needed(): number {
    const { keys, questions } = this;
    return keys ? Math.max(keys.size, Math.floor(questions / MOST_REPEATS)) : questions;
  }

  /** Counts a question that has come, with a `change` of 1, or that has gone. */
  count(subject: unknown, change: 1 | -1): void {
    this.questions += change;
    if (!this.keyOf) return;
    const keys = (this.keys ??= new Map<unknown, number>());
    const key = this.keyOf(subject);
    const count = (keys.get(key) ?? 0) + change;
    if (count > 0) keys.set(key, count);
    else keys.delete(key);
  }
}
