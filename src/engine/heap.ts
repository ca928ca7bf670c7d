import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { resourceLimits, type ResourceLimits } from 'node:worker_threads';

const NEARLY_FULL = 0.85;

/** How large the old generation may grow. The reported limit also counts the young one. */
export function heapLimit(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const flag = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const ofWorker = (resourceLimits as ResourceLimits | undefined)?.maxOldGenerationSizeMb;
  const megabytes = Number(flag ?? ofWorker ?? Infinity);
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

/** Follows the real heap through one build-up of waiting elements, and tells growth from garbage. */
export class HeapWatch {
  /** Sizes of the old generation: the least, the latest, and the one after the latest collection. */
  private least = Infinity;
  private latest = Infinity;
  private collected = Infinity;

  restart(): void {
    this.least = this.latest = this.collected = Infinity;
  }

  isNearlyFull(limit: number): boolean {
    const { old, young } = heapInUse();
    if (old < this.latest) this.collected = old;
    this.latest = old;
    this.least = Math.min(this.least, old);
    const { least, collected } = this;
    const survives = collected - least > (limit - least) * 0.65;
    // V8 collects when half of the room is used, so one must have run, and freed too little to show.
    const keepsGrowing = old - collected > (limit - collected) * 0.75;
    // Some of the young generation is about to join the old, and most of a large one is garbage.
    return (survives || keepsGrowing) && old + Math.min(young, limit / 8) > limit * NEARLY_FULL;
  }
}
