import { pressure } from '../evaluation/pressure.js';
import { failed, type Failed } from '../evaluation/verdict.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { processWide } from '../foundation/process-wide.js';
import { heapLimit, HeapWatch } from './heap.js';

/** A stream or call that holds waiting elements. Only `charge` changes its fields. */
export interface Holder extends Linked<Holder> {
  /** How many elements wait in it. */
  readonly length: number;
  /** What it is on the books for, and how much of that is for open questions. */
  chargedBytes: number;
  askingBytes: number;
  /** When it came on the books, or last let something go. */
  movedAt: number;
  /** Ends the stream, which must bring its charge to 0. */
  evict(failure: Failed): void;
}

// Shares of the heap limit, going by what the engine keeps for waiting elements.
const MOST_HELD = 0.6;
const MOST_ASKING = 0.1;
/** The real heap is looked at each time this much is added: an element's own size is not on the books. */
const LOOK_EVERY = 1 / 65_536;
/** Unless they could take this much, were each element large, it is not they that fill the heap. */
const WORTH_EVICTING = 1 / 32;

const LARGE_ELEMENT_BYTES = 32_768;

/** A flood that goes on would fill the heap again before a collection has found the room that was made. */
const CEILING_MS = 1000;

/** Stands in line with the holders. When it is first, all that came before it have been served. */
function markedLine(): { holders: LinkedList<Holder>; marker: Holder } {
  const holders = new LinkedList<Holder>();
  const empty = { length: 0, chargedBytes: 0, askingBytes: 0, movedAt: 0 };
  const marker = { ...empty, ahead: undefined, behind: undefined, evict: () => undefined };
  holders.add(marker);
  return { holders, marker };
}

const books = processWide('budget', () => ({
  ...markedLine(),
  bytes: 0,
  askingBytes: 0,
  limit: 0,
  /** The most that they have held since they last halved. */
  peak: 0,
  /** What they must hold for the next look at the heap. */
  lookAt: 0,
  /** What the real heap was last seen to have room for, and until when that holds. */
  ceiling: Infinity,
  ceilingEnds: 0,
  heap: new HeapWatch(),
}));

function holders(): Holder[] {
  const all: Holder[] = [];
  for (let holder = books.holders.first; holder; holder = holder.behind) all.push(holder);
  return all;
}

/** Ends the streams that have held the most for the longest, until no more than `bytes` are held. */
function evictDownTo(bytes: number): void {
  // One error for all: each would take memory, and its stack would keep its stream alive.
  const failure = failed(
    'BACKLOG_FULL',
    'The process is short of memory, and this stream or call was among those with the most waiting. ' +
      "Check the rule's backend, or slow the source.",
  );
  const time = performance.now();
  // By size alone, a list that is being answered would go before a thousand stalled calls.
  const burden = ({ chargedBytes, movedAt }: Holder): number => chargedBytes * (time - movedAt + 1);
  for (const holder of holders().sort((a, b) => burden(b) - burden(a))) {
    if (books.bytes <= bytes) return;
    if (holder.chargedBytes > 0) holder.evict(failure);
  }
}

function look(): void {
  const { bytes, limit, marker } = books;
  books.lookAt = bytes + limit * LOOK_EVERY;
  if (books.holders.first === marker) {
    // Those that wait now did not cause what the heap has gained so far.
    books.heap.rebase();
    books.holders.remove(marker);
    books.holders.add(marker);
  }
  const room = books.heap.room(limit);
  if (room === 1) return;
  const elements = holders().reduce((sum, { length }) => sum + length, 0);
  if (bytes + elements * LARGE_ELEMENT_BYTES < limit * WORTH_EVICTING) return;
  books.ceiling = bytes * room;
  books.ceilingEnds = performance.now() + CEILING_MS;
}

function grew(): void {
  const { bytes, limit } = books;
  books.peak = Math.max(books.peak, bytes);
  if (bytes > books.lookAt) look();
  if (bytes > books.ceiling && performance.now() > books.ceilingEnds) books.ceiling = Infinity;
  const most = Math.min(limit * MOST_HELD, books.ceiling);
  if (bytes > most) evictDownTo(most * 0.9);
}

function shrank(): void {
  books.lookAt = Math.min(books.lookAt, books.bytes + books.limit * LOOK_EVERY);
  // The flood is over.
  if (books.bytes < books.ceiling / 4) books.ceiling = Infinity;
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
  if (bytes > 0 && (added < 0 || added === bytes)) holder.movedAt = performance.now();
  books.limit ||= heapLimit();
  books.bytes += added;
  books.askingBytes += askingBytes - holder.askingBytes;
  holder.chargedBytes = bytes;
  holder.askingBytes = askingBytes;
  pressure.high = books.askingBytes > books.limit * MOST_ASKING;
  if (added > 0) grew();
  else shrank();
}
