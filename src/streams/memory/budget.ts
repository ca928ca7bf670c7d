import type * as V8 from 'node:v8';
import { failed, type Failed } from '../../core/verdict.js';
import { LinkedList, type Linked } from '../../foundation/linked-list.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';

/**
 * How a stream is doing. It is `behind` if its elements wait for their turn, and `suspect` if it has
 * had no answer yet, or holds more than `WINDOW_BYTES`.
 */
export type Pace = 'behind' | 'suspect' | 'keeping up';

/** What a stream that keeps up may hold, and so how far an async iterable is read ahead. */
export const WINDOW_BYTES = 4 * 2 ** 20;

/** A stream, call or response that holds waiting elements. */
export interface MemoryUser {
  readonly pace: Pace;
  /** Ends it, which must bring its usage to 0. */
  evict(failure: Failed): void;
}

/**
 * The share of the limit that may wait. V8's limit includes its young generation, so on Node 24 a
 * heap of 128 MB reports 320, and a larger share would fill it.
 */
const SHARE = 1 / 5;

/** A `suspect` stream may be healthy, so it is never ended while less than this waits in all. */
const LEAST_FOR_SUSPECT = 16 * 2 ** 20;

const total = processWide('memory usage', () => ({
  usages: new LinkedList<MemoryUsage>(),
  bytes: 0,
  limit: undefined as number | undefined,
  /** A search visits every stream, so the next one waits for this total. */
  nextSearchAt: 0,
}));

/**
 * Says how large the heap may grow, in place of V8's limit. The largest backlog is ended when all
 * that waits takes a fifth of that.
 *
 * @example
 * ```ts
 * import { setMemoryLimit } from 'stream-authz';
 *
 * setMemoryLimit(128 * 2 ** 20);
 * ```
 */
export function setMemoryLimit(bytes: number): void {
  if (typeof bytes !== 'number' || !(bytes >= 1)) {
    throwConfigError(
      'setMemoryLimit bytes',
      bytes,
      'Use a number of bytes, such as 256 * 2 ** 20.',
    );
  }
  total.limit = bytes;
  total.nextSearchAt = 0;
}

/** V8's limit, and how much it uses. Both are Infinity on workerd, which does not say. */
function heap(): { limit: number; used: number } {
  const v8 = process.getBuiltinModule('node:v8') as typeof V8 | undefined;
  const statistics = v8?.getHeapStatistics();
  if (!statistics?.heap_size_limit) return { limit: Infinity, used: Infinity };
  const { heap_size_limit, used_heap_size, external_memory } = statistics;
  return { limit: heap_size_limit, used: used_heap_size + external_memory };
}

/** Ends the largest backlogs, until the total is a tenth under `most`. */
function endLargest(most: number): void {
  const usages: MemoryUsage[] = [];
  for (let usage = total.usages.first; usage; usage = usage.next) usages.push(usage);
  usages.sort((a, b) => b.bytes - a.bytes);
  // One error for all: each would take memory, and its stack would keep its stream alive.
  const failure = failed(
    'BACKLOG_FULL',
    'The process is short of memory, and this stream or call was among those with the most waiting. ' +
      "Check the rule's backend, slow the source, or call setMemoryLimit if the heap has more room.",
  );
  const endWhileOver = (pace: Pace, bytes: number): void => {
    for (const usage of usages) {
      if (total.bytes <= bytes) return;
      if (usage.bytes > 0 && usage.user.pace === pace) usage.user.evict(failure);
    }
  };
  endWhileOver('behind', most * 0.9);
  if (total.bytes > most) endWhileOver('suspect', Math.max(most * 0.9, LEAST_FOR_SUSPECT));
}

/** One stream's part of the process's total. */
export class MemoryUsage implements Linked<MemoryUsage> {
  bytes = 0;
  previous: MemoryUsage | undefined = undefined;
  next: MemoryUsage | undefined = undefined;

  constructor(readonly user: MemoryUser) {}

  /** Says what it holds now. This may end streams. */
  set(bytes: number): void {
    const added = bytes - this.bytes;
    if (added === 0) return;
    if (bytes === 0) total.usages.remove(this);
    else if (this.bytes === 0) total.usages.add(this);
    total.bytes += added;
    this.bytes = bytes;

    const most = (total.limit ??= heap().limit) * SHARE;
    if (added < 0) total.nextSearchAt = Math.min(total.nextSearchAt, total.bytes + most / 16);
    else if (total.bytes > most && total.bytes > total.nextSearchAt) {
      // An event that waits in 1,000 streams is counted 1,000 times, but the heap shows the truth.
      if (heap().used > most) endLargest(most);
      total.nextSearchAt = total.bytes + most / 16;
    }
  }
}
