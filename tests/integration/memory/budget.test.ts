import { getHeapStatistics } from 'node:v8';
import { NEVER } from 'rxjs';
import { bulk, can, secure, setMemoryLimit } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { afterEach, expect, it, onTestFinished } from 'vitest';
import { MemoryUsage } from '../../../src/streams/memory/budget.js';
import { forBothKinds, kinds, misuse, range, settle } from '../../support/kinds.js';
import { node, script } from '../../support/processes.js';

const MB = 2 ** 20;
afterEach(() => setMemoryLimit(getHeapStatistics().heap_size_limit));

it('ends the streams that hold the most, in place of the process', async () => {
  const report = JSON.parse(
    await script('tests/integration/fixtures/budget.ts', '--max-old-space-size=128'),
  );
  expect(report).toMatchObject({
    outcomes: ['flooded: BACKLOG_FULL, as anonymous'],
    received: report.published,
    called: ['BACKLOG_FULL'],
    listed: [1000],
    pulled: 'BACKLOG_FULL',
  });
  // By then they held at least an eighth of the heap, and only some had to go.
  expect(report.published * 600 * 8).toBeGreaterThan(2 ** 24);
  expect(report.survivors).toBeGreaterThan(100);
});

it('counts about as many bytes as waiting calls and streams keep on the heap', async () => {
  const ratios = JSON.parse(await script('tests/integration/fixtures/estimates.ts', '--expose-gc'));
  expect(Object.keys(ratios)).toHaveLength(7);
  for (const [kind, realOverCounted] of Object.entries(ratios)) {
    expect(realOverCounted, kind).toBeGreaterThan(2 / 3);
    expect(realOverCounted, kind).toBeLessThan(1.5);
  }
});

/** Makes parts of the total, and notes which of them are ended. */
function usages(evicted) {
  return (pace, megabytes) => {
    const evict = () => (evicted.push(`${pace} ${megabytes}`), usage.set(0));
    const usage = new MemoryUsage({ pace, evict });
    onTestFinished(() => usage.set(0));
    usage.set(megabytes * MB);
  };
}

it('ends the largest of those that are behind, then the suspect, and never one that keeps up', () => {
  setMemoryLimit(20 * MB);
  const evicted = [];
  const hold = usages(evicted);
  hold('behind', 0.5);
  hold('behind', 1);
  hold('suspect', 2);
  expect(evicted).toEqual([]);
  hold('behind', 0.8);
  expect(evicted).toEqual(['behind 1']);
  hold('keeping up', 10);
  expect(evicted).toEqual(['behind 1', 'behind 0.8', 'behind 0.5']);
  hold('suspect', 5);
  expect(evicted.slice(3)).toEqual(['suspect 5']);
});

forBothKinds('under a limit that is far too low', ({ source, consume, postFilter }) => {
  it('no stream or call that keeps up is ended, and one that has fallen behind is', async () => {
    setMemoryLimit(10_000);
    const rule = scriptedAuthorizer({ allow: () => true, latencyMs: 30 }).bulk();
    const [events, flood] = [source(), kinds[0].source()];
    const runs = range(50).map(() => consume(postFilter(rule)(events.stream)));
    const stalled = kinds[0].consume(kinds[0].postFilter(bulk(() => NEVER))(flood.stream));
    const list = secure(async () => range(5000), { postFilter: rule });
    const calls = Promise.all([can(rule, 0), list()]);
    for (let round = 0; round < 5; round++) {
      await settle(200);
      events.emit(...range(200));
      flood.emit(...range(1000));
    }
    events.complete();
    await settle(500);
    expect(runs.map(({ values, completed }) => [values.length, completed])).toEqual(
      Array(50).fill([1000, 1]),
    );
    expect([await calls, stalled.errors]).toMatchObject([
      [true, range(5000)],
      [{ code: 'BACKLOG_FULL' }],
    ]);
  });
});

it.each([0, -1, NaN, '128', undefined])('refuses the limit %s', (bytes) => {
  expect(() => setMemoryLimit(bytes)).toThrow(misuse(/setMemoryLimit bytes/));
});

async function refusalsOf(work, ownMb, heapMb = 128) {
  const fixture = ['--import', 'tsx', 'tests/integration/fixtures/crowded.ts', work, String(ownMb)];
  return JSON.parse(await node([`--max-old-space-size=${heapMb}`, ...fixture])).refusals;
}

it.each(['calls', 'iterators', 'expression', 'records', 'large records', 'one burst'])(
  'lives through a flood that goes on, beside 40 MB of its own data: %s',
  async (work) => {
    expect(await refusalsOf(work, 40)).toEqual(['BACKLOG_FULL']);
  },
);

it.each([
  'four fields',
  'one stream of large rows',
  'many streams of large rows',
  'rare large rows',
])('ends streams that outrun a slow backend, and lives: %s', async (work) => {
  expect(await refusalsOf(work, 0, 256)).toEqual(['BACKLOG_FULL']);
});

it('does so for many short backlogs of large rows in a small heap', async () => {
  expect(await refusalsOf('many streams of large rows', 0)).toEqual(['BACKLOG_FULL']);
});

it.each([
  ['async iterables of large rows are read slowly', 'reading large rows', 0, 128],
  ['the same events wait in many streams', 'one burst for many', 0, 1024],
  ['its own data fills the heap', 'healthy', 68, 128],
  ['it rebuilds a large cache', 'rebuilding', 0, 256],
  ['the flag asks for the default heap', 'healthy', 0, 0],
])('refuses nothing where %s, and the backend answers', async (_, work, ownMb, heapMb) => {
  expect(await refusalsOf(work, ownMb, heapMb)).toEqual([]);
});
