// Safety net. Estimates how large the heap may grow, for a program that has not called
// `setMemoryLimit`.
// It misses a container's own limit, and finds none on a runtime that reports none, such as
// workerd.
const MB = 2 ** 20;

/** V8's reported limit includes its young generation, which is this large on Node 24 and Deno. */
const YOUNG_GENERATION_BYTES = 192 * MB;

/** What the program asked for with a flag or a worker's `resourceLimits`; 0 if it did not. */
function requestedBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ').replaceAll('_', '-');
  if (flags.includes('--max-old-space-size-percentage')) return 0;
  const flag = [...flags.matchAll(/--max-old-space-size=(\d+)/g)].at(-1)?.[1];
  const ofWorker = process.getBuiltinModule('node:worker_threads').resourceLimits;
  return Number(flag ?? ofWorker.maxOldGenerationSizeMb ?? 0) * MB;
}

/** Calls a part of Node's API that this runtime may lack. */
function orZero(read: () => number): number {
  try {
    return read();
  } catch {
    return 0;
  }
}

/** How many bytes long-lived data may take; Infinity if the runtime does not say. */
export function detectHeapLimit(): number {
  const reported = orZero(
    () => process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit,
  );
  const requested = orZero(requestedBytes);
  if (requested > 0) return Math.min(requested, reported || Infinity);
  // The young generation's real size is not reported, so this errs on the low side.
  return reported > 0 ? Math.max(reported - YOUNG_GENERATION_BYTES, reported / 4) : Infinity;
}
