import { expect, it } from 'vitest';
import { node, script } from '../support/processes.js';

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

async function refusalsOf(work, ownMb) {
  const heap = ['--max-old-space-size=128', '--max-semi-space-size=16'];
  const fixture = ['--import', 'tsx', 'tests/fixtures/crowded.ts', work, String(ownMb)];
  return JSON.parse(await node([...heap, ...fixture])).refusals;
}

it.each(['calls', 'iterators', 'expression', 'records', 'large records', 'one burst'])(
  'lives through a flood that goes on, beside 40 MB of its own data: %s',
  async (work) => {
    expect(await refusalsOf(work, 40)).toEqual(['BACKLOG_FULL']);
  },
);

it('refuses nothing where its own data fills the heap, and the backend answers', async () => {
  expect(await refusalsOf('healthy', 68)).toEqual([]);
});
