import assert from 'node:assert/strict';

const MOST_GROWTH_MB = 2;

/** The heap in use, after a collection. */
export function heapMb(): number {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

/** Prints the range of these sizes, and fails if it is wide. */
export function requireFlat(what: string, sizes: readonly number[]): void {
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  console.log(`${what}, heap ${least.toFixed(1)} to ${most.toFixed(1)} MB`);
  assert.ok(most - least < MOST_GROWTH_MB, 'the heap is not flat');
}
