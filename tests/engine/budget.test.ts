import { expect, it } from 'vitest';
import { script } from '../support/processes.js';

it('ends the streams that hold the most, in place of the process', async () => {
  const report = JSON.parse(await script('tests/fixtures/budget.ts', '--max-old-space-size=128'));
  expect(report).toMatchObject({
    outcomes: ['flooded: BACKLOG_FULL, as flooded'],
    received: report.published,
    called: ['BACKLOG_FULL'],
    listed: [1000],
    pulled: 'BACKLOG_FULL',
  });
  // By then they held at least a quarter of the heap, and only some had to go.
  expect(report.published * 600 * 8).toBeGreaterThan(2 ** 25);
  expect(report.survivors).toBeGreaterThan(100);
});
