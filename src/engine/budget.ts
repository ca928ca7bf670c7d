import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { resourceLimits, type ResourceLimits } from 'node:worker_threads';
import { processWide } from '../foundation/process-wide.js';

/** A stream that holds waiting elements. */
export interface Holder {
  /** What it is on the books for. Only `charge` changes it. */
  chargedBytes: number;
  /** Ends the stream, which must bring its charge to 0. */
  evict(): void;
}

/** The share of the heap that waiting elements may take, going by what the engine keeps for them. */
const MOST_HELD = 0.6;
/** Below this share, waiting elements are not what fills the heap, unless each is very large. */
const WORTH_EVICTING = 1 / 2048;
/** The real heap is looked at each time this share is added: an element's own size is not on the books. */
const LOOK_EVERY = 1 / 16_384;
const NEARLY_FULL = 0.85;

/** How large the old generation may grow. The reported limit also counts the young one. */
function heapLimit(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const flag = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const megabytes = Number(
    flag ?? (resourceLimits as ResourceLimits | undefined)?.maxOldGenerationSizeMb ?? Infinity,
  );
  return Math.min(megabytes * 2 ** 20, getHeapStatistics().heap_size_limit * 0.9);
}

/** Bytes in use, garbage included. They are 0 on a runtime that does not tell. */
function heapInUse(): { old: number; young: number } {
  const used = { old: 0, young: 0 };
  try {
    for (const { space_name: name, space_used_size: size } of getHeapSpaceStatistics()) {
      used[name.startsWith('new_') ? 'young' : 'old'] += size;
    }
  } catch {
    // The books alone decide there.
  }
  return used;
}

const books = processWide('budget', () => ({
  holders: new Set<Holder>(),
  bytes: 0,
  limit: 0,
  /** What has been charged since the heap was last looked at. */
  unseen: 0,
  /** Since the books last halved: the most that they held, and the smallest old generation seen. */
  peak: 0,
  floor: Infinity,
}));

function isHeapNearlyFull(): boolean {
  const { limit } = books;
  if (books.unseen < limit * LOOK_EVERY) return false;
  books.unseen = 0;
  const { old, young } = heapInUse();
  books.floor = Math.min(books.floor, old);
  // V8 starts to collect when half of the room that was left is used, so this is not just garbage.
  const keepsGrowing = old - books.floor > (limit - books.floor) * 0.75;
  // Some of the young generation is about to join the old, and most of a large one is garbage.
  const used = old + Math.min(young, limit / 8);
  return keepsGrowing && used > limit * NEARLY_FULL && books.bytes > limit * WORTH_EVICTING;
}

/** Ends the streams that hold the most, until no more than `bytes` are held. */
function evictDownTo(bytes: number): void {
  for (const holder of [...books.holders].sort((a, b) => b.chargedBytes - a.chargedBytes)) {
    if (books.bytes <= bytes) return;
    holder.evict();
  }
}

/** Puts what a stream now holds on the process's books. If that is too much, streams are evicted. */
export function charge(holder: Holder, bytes: number): void {
  const added = bytes - holder.chargedBytes;
  if (bytes === 0) books.holders.delete(holder);
  else if (holder.chargedBytes === 0) books.holders.add(holder);
  holder.chargedBytes = bytes;
  books.bytes += added;
  if (books.bytes <= books.peak / 2) [books.peak, books.floor] = [books.bytes, Infinity];
  if (added <= 0) return;
  books.limit ||= heapLimit();
  books.peak = Math.max(books.peak, books.bytes);
  books.unseen += added;
  if (books.bytes > books.limit * MOST_HELD) evictDownTo(books.bytes * 0.9);
  else if (isHeapNearlyFull()) evictDownTo(books.bytes / 2);
}
