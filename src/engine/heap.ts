import { getHeapStatistics } from 'node:v8';
import { resourceLimits, type ResourceLimits } from 'node:worker_threads';
import { FullCollections } from './full-collections.js';

// Shares of the heap limit. V8 gives up well short of it: after four costly collections that each leave this.
const TOO_FULL = 0.8;
/** A service may live with a full heap. Growth of less than this is not put down to waiting elements. */
const LEAST_GROWTH = 0.04;
/** After steep growth this is enough, since the next collection could come too late. */
const NEARLY_FULL = 0.75;
const STEEP_GROWTH = 0.2;
const ROOMY = 0.65;
const WORTH_WATCHING = 0.4;
/** A change in size of less than this is not worth asking whether a collection has run. */
const LEAST_CHANGE = 1 / 256;

/** Bun counts every object to answer, which takes milliseconds, and its heap has no such limit. */
const WATCHABLE = process.versions.bun === undefined;

/** How large the old generation may grow. The reported limit also counts the young one. */
export function heapLimit(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const flag = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const ofWorker = (resourceLimits as ResourceLimits | undefined)?.maxOldGenerationSizeMb;
  const megabytes = Number(flag ?? ofWorker ?? Infinity);
  return Math.min(megabytes * 2 ** 20, getHeapStatistics().heap_size_limit * 0.9);
}

/** Follows the real heap through one build-up of waiting elements. */
export class HeapWatch {
  private readonly collections = new FullCollections();
  /** The least that it has held, which is taken to be the service's own. */
  private least = Infinity;
  private askedAt = 0;

  /** Takes all that the heap now holds to be the service's own. */
  rebase(): void {
    this.least = Infinity;
  }

  /** The same when a build-up is over, so that collections are of no interest. */
  restart(): void {
    this.rebase();
    this.collections.stop();
  }

  /** The share of what waits that the heap has room for: 1, unless a collection has just left it too full. */
  room(limit: number): number {
    if (!WATCHABLE) return 1;
    const used = getHeapStatistics().used_heap_size / limit;
    this.least = Math.min(this.least, used);
    if (used < WORTH_WATCHING || Math.abs(used - this.askedAt) < LEAST_CHANGE) return 1;
    this.askedAt = used;
    const leftBytes = this.collections.next();
    if (leftBytes === undefined) return 1;
    const left = leftBytes / limit;
    const own = (this.least = Math.min(this.least, left));
    if (left < NEARLY_FULL || left - own < (left < TOO_FULL ? STEEP_GROWTH : LEAST_GROWTH))
      return 1;
    return Math.max(1 / 8, Math.min(1 / 2, (ROOMY - own) / (left - own)));
  }
}
