import { failed, type Failed } from '../../core/verdict.js';
import { LinkedList, type Linked } from '../../foundation/linked-list.js';
import { processWide } from '../../foundation/process-wide.js';
import { throwConfigError } from '../../foundation/validate.js';
import { detectHeapLimit } from './heap-limit.js';

/** How a stream is doing: it keeps up, has yet to get its first answer, or has fallen behind. */
export type Pace = 'keeping up' | 'unanswered' | 'behind';

/** A stream is behind when more elements wait than this, and than its calls can hold. */
export const LARGEST_BURST = 1000;

/** A stream, call or response that holds waiting elements. */
export interface MemoryUser {
  readonly pace: Pace;
  /** Ends it, which must bring its usage to 0. */
  evict(failure: Failed): void;
}

// Shares of the memory limit.
const MOST_WAITING = 0.4;
const MOST_ASKING = 0.1;

/**
 * A stream that waits for its first answer may be healthy. It is ended only when the total passes
 * this share of the limit, and never under 16 MB.
 */
const MOST_FOR_FIRST_ANSWERS = 0.5;
const LEAST_FOR_FIRST_ANSWERS = 16 * 2 ** 20;

const total = processWide('memory usage', () => ({
  usages: new LinkedList<MemoryUsage>(),
  bytes: 0,
  askingBytes: 0,
  limit: undefined as number | undefined,
  /**
   * After a search that left too much, the next waits for this total, since each visits every
   * stream.
   */
  nextSearchAt: 0,
}));

/**
 * Says how large the heap may grow, in place of what the runtime reports. Streams that have fallen
 * behind are ended when all that waits takes 40% of that.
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

/**
 * Whether open questions take so much that a stream with a call in flight should ask no more for
 * now.
 */
export function isMemoryTight(): boolean {
  return total.askingBytes > (total.limit ?? Infinity) * MOST_ASKING;
}

/**
 * Ends the streams that have held the most for the longest, until the total is a tenth under its
 * share.
 */
function evict(limit: number): void {
  const most = limit * MOST_WAITING;
  const mostUnanswered = Math.max(limit * MOST_FOR_FIRST_ANSWERS, LEAST_FOR_FIRST_ANSWERS);
  const sparesUnanswered = total.bytes <= mostUnanswered;
  const candidates: MemoryUsage[] = [];
  for (let usage = total.usages.first; usage; usage = usage.next) candidates.push(usage);
  // One error for all: each would take memory, and its stack would keep its stream alive.
  const failure = failed(
    'BACKLOG_FULL',
    'The process is short of memory, and this stream or call was among those with the most waiting. ' +
      "Check the rule's backend, slow the source, or call setMemoryLimit if the heap has more room.",
  );
  const time = performance.now();
  // By size alone, a burst that is being answered would go before a thousand stalled calls.
  const burden = ({ bytes, movedAt }: MemoryUsage): number => bytes * (time - movedAt + 1);
  for (const { user, bytes } of candidates.sort((a, b) => burden(b) - burden(a))) {
    if (total.bytes <= most * 0.9) break;
    const isSpared =
      user.pace === 'keeping up' ||
      (user.pace === 'unanswered' && (sparesUnanswered || total.bytes <= mostUnanswered * 0.9));
    if (bytes > 0 && !isSpared) user.evict(failure);
  }
  total.nextSearchAt = total.bytes + most / 16;
}

/** One stream's part of the process's total. */
export class MemoryUsage implements Linked<MemoryUsage> {
  bytes = 0;
  /** When it began to hold something, or last let something go. */
  movedAt = 0;
  previous: MemoryUsage | undefined = undefined;
  next: MemoryUsage | undefined = undefined;
  private askingBytes = 0;

  constructor(readonly user: MemoryUser) {}

  /**
   * Says what it holds now, of which `askingBytes` are for open questions. This may end streams.
   */
  set(bytes: number, askingBytes = 0): void {
    const added = bytes - this.bytes;
    if (added === 0) return;
    if (bytes === 0) total.usages.remove(this);
    else if (this.bytes === 0) total.usages.add(this);
    if (bytes > 0 && (added < 0 || this.bytes === 0)) this.movedAt = performance.now();
    total.bytes += added;
    total.askingBytes += askingBytes - this.askingBytes;
    this.bytes = bytes;
    this.askingBytes = askingBytes;

    const limit = (total.limit ??= detectHeapLimit());
    const most = limit * MOST_WAITING;
    if (added < 0) total.nextSearchAt = Math.min(total.nextSearchAt, total.bytes + most / 16);
    else if (total.bytes > most && total.bytes > total.nextSearchAt) evict(limit);
  }
}
