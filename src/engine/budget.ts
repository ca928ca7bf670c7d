import { pressure } from '../evaluation/pressure.js';
import { failed, type Failed } from '../evaluation/verdict.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { processWide } from '../foundation/process-wide.js';
import { heapLimit, HeapWatch } from './heap.js';

/** A stream or call that holds waiting elements. Only `charge` changes its fields. */
export interface Holder extends Linked<Holder> {
  /** What it is on the books for, and how much of that is for open questions. */
  chargedBytes: number;
  askingBytes: number;
  /** Ends the stream, which must bring its charge to 0. */
  evict(failure: Failed): void;
}

// Shares of the heap limit, going by what the engine keeps for waiting elements.
const MOST_HELD = 0.6;
const MOST_ASKING = 0.1;
/** Below this, waiting elements are not what fills the heap, unless each is very large. */
const WORTH_EVICTING = 1 / 2048;
/** The real heap is looked at each time this much is added: an element's own size is not on the books. */
const LOOK_EVERY = 1 / 16_384;

const books = processWide('budget', () => ({
  holders: new LinkedList<Holder>(),
  bytes: 0,
  askingBytes: 0,
  limit: 0,
  /** The most that they have held since they last halved. */
  peak: 0,
  /** What they must hold for the next look at the heap. */
  lookAt: 0,
  heap: new HeapWatch(),
}));

/** Ends the streams that hold the most, until no more than `bytes` are held. */
function evictDownTo(bytes: number): void {
  // One error for all: each would take memory, and its stack would keep its stream alive.
  const failure = failed(
    'BACKLOG_FULL',
    'The process is short of memory, and this stream or call was among those with the most waiting. ' +
      "Check the rule's backend, or slow the source.",
  );
  const holders: Holder[] = [];
  for (let holder = books.holders.first; holder; holder = holder.behind) holders.push(holder);
  for (const holder of holders.sort((a, b) => b.chargedBytes - a.chargedBytes)) {
    if (books.bytes <= bytes) return;
    if (holder.chargedBytes > 0) holder.evict(failure);
  }
}

function grew(): void {
  const { bytes, limit } = books;
  books.peak = Math.max(books.peak, bytes);
  if (bytes > limit * MOST_HELD) evictDownTo(bytes * 0.9);
  else if (bytes > books.lookAt) {
    books.lookAt = bytes + limit * LOOK_EVERY;
    if (books.heap.isNearlyFull(limit) && bytes > limit * WORTH_EVICTING) evictDownTo(bytes / 2);
  }
}

function shrank(): void {
  books.lookAt = Math.min(books.lookAt, books.bytes + books.limit * LOOK_EVERY);
  if (books.bytes > books.peak / 2) return;
  books.peak = books.bytes;
  books.heap.restart();
}

/** Puts what a stream now holds on the process's books. If that is too much, streams are evicted. */
export function charge(holder: Holder, bytes: number, askingBytes: number): void {
  const added = bytes - holder.chargedBytes;
  if (added === 0) return;
  if (bytes === 0) books.holders.remove(holder);
  else if (holder.chargedBytes === 0) books.holders.add(holder);
  books.limit ||= heapLimit();
  books.bytes += added;
  books.askingBytes += askingBytes - holder.askingBytes;
  holder.chargedBytes = bytes;
  holder.askingBytes = askingBytes;
  pressure.high = books.askingBytes > books.limit * MOST_ASKING;
  if (added > 0) grew();
  else shrank();
}
