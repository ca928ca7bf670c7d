import type { Observer } from 'rxjs';
import { Queue } from '../../foundation/queue.js';
import { DONE, type IteratorStep } from '../sources/source.js';

/**
 * Turns an Observer's calls into iterator results, and keeps them until they are read. It has no
 * limit, so the caller must set one.
 */
export class Inbox implements Observer<unknown> {
  private readonly steps = new Queue<IteratorStep | Promise<IteratorStep>>();
  private readonly reads = new Queue<(step: IteratorStep | Promise<IteratorStep>) => void>();
  private hasEnded = false;

  get length(): number {
    return this.steps.length;
  }

  next(value: unknown): void {
    this.add({ done: false, value });
  }

  error(error: unknown): void {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as thrown
    const rejected = Promise.reject(error);
    // Avoid an unhandled rejection if the reader stops before it gets this far.
    rejected.catch(() => undefined);
    this.add(rejected);
    this.complete();
  }

  complete(): void {
    this.hasEnded = true;
    while (this.reads.length > 0) this.add(DONE);
  }

  read(): Promise<IteratorStep> {
    if (this.steps.length > 0) return Promise.resolve(this.steps.shift());
    if (this.hasEnded) return Promise.resolve(DONE);
    return new Promise((resolve) => {
      this.reads.push(resolve);
    });
  }

  clear(): void {
    this.steps.clear();
  }

  private add(step: IteratorStep | Promise<IteratorStep>): void {
    if (this.reads.length > 0) this.reads.shift()(step);
    else this.steps.push(step);
  }
}
