import { expect, it } from 'vitest';
import { script } from '../../support/processes.js';

// The optimizing compilers run in the background, at times that differ from run to run. They add
// hundreds of KB to the heap, and keep objects alive while they work on the code that uses them.
const flags = ['--expose-gc', '--no-opt', '--no-maglev'];

it('keeps a flat heap and leaves nothing behind, in a process that exits by itself', async () => {
  const report = JSON.parse(await script('tests/integration/fixtures/leaks.ts', ...flags));
  expect(report).toMatchObject({
    timers: 0,
    observed: false,
    abortListeners: 0,
    delivered: 600_000,
  });
  // A leak of even one small object for each of 300,000 elements or 10,000 cycles is more than this.
  expect(Object.keys(report.heapGrowthKb)).toHaveLength(4);
  for (const [run, growth] of Object.entries(report.heapGrowthKb))
    expect(growth, run).toBeLessThan(100);
});

it('lets go of the elements of a stream that has ended, while its backend goes on', async () => {
  const report = JSON.parse(await script('tests/integration/fixtures/abandoned.ts', ...flags));
  expect(report).toEqual({ codes: ['TIMEOUT'], kept: [], asked: true });
});
