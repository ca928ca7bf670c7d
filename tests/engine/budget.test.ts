import { expect, it, onTestFinished, vi } from 'vitest';
import { charge } from '../../src/engine/budget.js';
import { heapLimit } from '../../src/engine/heap.js';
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

it('ends small calls that have stalled before a larger stream that is being answered', () => {
  vi.useFakeTimers();
  const evicted = [];
  const hold = (holder, share) => charge(holder, Math.round(heapLimit() * share), 0);
  const holderOf = (name, share) => {
    const holder = { length: 1, chargedBytes: 0, askingBytes: 0, movedAt: 0 };
    holder.evict = () => (evicted.push(name), hold(holder, 0));
    onTestFinished(() => hold(holder, 0));
    hold(holder, share);
    return holder;
  };
  onTestFinished(() => void vi.useRealTimers());
  const answered = holderOf('answered', 0.2);
  for (let i = 0; i < 10; i++) holderOf('stalled', 0.03);
  vi.advanceTimersByTime(1000);
  hold(answered, 0.19);
  holderOf('new', 0.12);
  expect(evicted).toEqual(['stalled', 'stalled', 'stalled']);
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
