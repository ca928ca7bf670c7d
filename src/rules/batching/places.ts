import type { Question } from './questions.js';

/** How many questions may share each place of a batch, on average. It bounds what a batch holds. */
const MOST_REPEATS = 100;

/** Counts the places in batches that waiting questions need. Those with equal keys share one. */
export class Places {
  private questions = 0;
  /** How many questions have each key. */
  private readonly keys: Map<unknown, number> | undefined;

  constructor(hasKeys: boolean) {
    this.keys = hasKeys ? new Map() : undefined;
  }

  get needed(): number {
    const { keys, questions } = this;
    return keys ? Math.max(keys.size, Math.floor(questions / MOST_REPEATS)) : questions;
  }

  add({ key }: Question): void {
    this.questions++;
    this.keys?.set(key, (this.keys.get(key) ?? 0) + 1);
  }

  remove(questions: readonly Question[]): void {
    const { keys } = this;
    this.questions -= questions.length;
    if (!keys) return;
    for (const { key } of questions) {
      const left = (keys.get(key) as number) - 1;
      if (left > 0) keys.set(key, left);
      else keys.delete(key);
    }
  }
}
