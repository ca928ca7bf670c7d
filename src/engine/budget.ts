import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';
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
/** With this share held, the real heap is looked at too: an element's own size is not on the books. */
const WORTH_A_LOOK = 1 / 128;
/** V8 collects long before this share is garbage, so it means that the process is about to die. */
const NEARLY_FULL = 0.85;

/** How large the old generation may grow. The reported limit also counts the young one. */
function heapLimit(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const flag = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const megabytes = Number(flag ?? resourceLimits?.maxOldGenerationSizeMb ?? Infinity);
  return Math.min(megabytes * 2 ** 20, getHeapStatistics().heap_size_limit * 0.9);
}

function heapInUse(): number {
  const spaces = getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('new_'));
  return spaces.reduce((sum, space) => sum + space.space_used_size, 0);
}

const books = processWide('budget', () => ({
  holders: new Set<Holder>(),
  bytes: 0,
  limit: 0,
  /** What has been charged since the heap was last looked at. */
  unseen: 0,
  /** The heap in use at the last eviction. Until V8 collects, that garbage is no new danger. */
  evictedAt: 0,
}));

function isHeapNearlyFull(): boolean {
  if (books.bytes < books.limit * WORTH_A_LOOK || books.unseen < books.limit / 2048) return false;
  books.unseen = 0;
  const used = heapInUse();
  if (used < books.evictedAt) books.evictedAt = 0;
  if (used < Math.max(books.limit * NEARLY_FULL, books.evictedAt + books.limit / 32)) return false;
  books.evictedAt = used;
  return true;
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
  books.bytes += added;
  holder.chargedBytes = bytes;
  if (bytes > 0) books.holders.add(holder);
  else books.holders.delete(holder);
  if (added <= 0) return;
  books.limit ||= heapLimit();
  books.unseen += added;
  if (books.bytes > books.limit * MOST_HELD) evictDownTo(books.bytes * 0.9);
  else if (isHeapNearlyFull()) evictDownTo(books.bytes / 2);
}
