import { AsyncResource } from 'node:async_hooks';
import type { Cancel } from '../../foundation/clock.js';
import { LinkedList, type Linked } from '../../foundation/linked-list.js';
import { isObject } from '../../foundation/type-checks.js';
import { count, knownOptions, throwConfigError } from '../../foundation/validate.js';

const TURNS = Symbol.for('stream-authz.load queue');

/** Limits how many loads run at once, among all the live views that are given it. */
export interface LoadQueue {
  /** How many loads are running. */
  readonly running: number;
  /** How many wait for their turn. */
  readonly waiting: number;
}

interface Waiting extends Linked<Waiting> {
  readonly start: () => void;
  isRunning: boolean;
}

/** Lets work start in the order of asking, urgent work first, with at most `concurrency` running. */
export class Turns {
  running = 0;
  private readonly urgent = new LinkedList<Waiting>();
  private readonly others = new LinkedList<Waiting>();
  private starting = false;

  constructor(private readonly concurrency: number) {}

  get waiting(): number {
    return this.urgent.length + this.others.length;
  }

  /**
   * Calls `start` when it is the caller's turn, which may be at once. `start` must not throw.
   * `onJoined` is called before it, with the function that ends the turn or gives up the wait.
   */
  take(start: () => void, onJoined: (leave: Cancel) => void, isUrgent = false): void {
    const line = isUrgent ? this.urgent : this.others;
    const entry: Waiting = {
      previous: undefined,
      next: undefined,
      // The turn comes when another caller's ends, and must not run in that one's async context.
      start: AsyncResource.bind(start),
      isRunning: false,
    };
    line.add(entry);
    onJoined(() => {
      line.remove(entry);
      if (entry.isRunning) this.running--;
      entry.isRunning = false;
      this.startNext();
    });
    this.startNext();
  }

  private startNext(): void {
    // A loop and not recursion, since thousands of turns may end synchronously.
    if (this.starting) return;
    this.starting = true;
    while (this.running < this.concurrency) {
      const line = this.urgent.first ? this.urgent : this.others;
      const next = line.first;
      if (!next) break;
      line.remove(next);
      this.running++;
      next.isRunning = true;
      next.start();
    }
    this.starting = false;
  }
}

/**
 * A queue for the option `queue` of many live views. Their loads wait their turn, rechecks first,
 * and a load's `timeoutMs` starts when it runs. Make `concurrency` about the size of your database's
 * pool. A streamed load that waits for its client gives up its turn, but keeps its cursor open.
 *
 * @example
 * ```ts
 * import { loadQueue } from 'stream-authz';
 * import { liveView } from 'stream-authz/rxjs';
 *
 * const queue = loadQueue({ concurrency: 10 });
 * changes$.pipe(liveView(canRead, { key: (doc) => doc.id, load: () => client.listAll(), queue }));
 * ```
 */
export function loadQueue(options: { concurrency: number }): LoadQueue {
  knownOptions('loadQueue', options, ['concurrency']);
  const turns = new Turns(count('loadQueue concurrency', options.concurrency));
  return Object.freeze({
    [TURNS]: turns,
    get running() {
      return turns.running;
    },
    get waiting() {
      return turns.waiting;
    },
  });
}

/** Validates the option `queue`. */
export function turnsOf(option: string, queue: unknown): Turns {
  if (isObject(queue) && TURNS in queue) return queue[TURNS] as Turns;
  return throwConfigError(option, queue, 'Pass the result of loadQueue({ concurrency }).');
}
