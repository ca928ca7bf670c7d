import { NEVER } from 'rxjs';
import { bulk, can, secure, setMemoryLimit } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { MemoryUsage } from '../../../src/streams/memory/budget.js';
import { detectHeapLimit } from '../../../src/streams/memory/heap-limit.js';
import { forBothKinds, kinds, misuse, range, settle } from '../../support/kinds.js';
import { node, script } from '../../support/processes.js';

const MB = 2 ** 20;
afterEach(() => setMemoryLimit(detectHeapLimit()));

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

it('counts about as many bytes as waiting calls and streams keep on the heap', async () => {
  const ratios = JSON.parse(await script('tests/fixtures/estimates.ts', '--expose-gc'));
  expect(Object.keys(ratios)).toEqual(['calls', 'iterators', 'lists', 'floods']);
  for (const [kind, realOverCounted] of Object.entries(ratios)) {
    expect(realOverCounted, kind).toBeGreaterThan(2 / 3);
    expect(realOverCounted, kind).toBeLessThan(1.5);
  }
});

it('ends small streams that have stalled before a larger stream that is being answered', () => {
  vi.useFakeTimers();
  setMemoryLimit(1000 * MB);
  const evicted = [];
  const usageOf = (name, pace, megabytes) => {
    const usage = new MemoryUsage({ pace, evict: () => (evicted.push(name), usage.set(0)) });
    onTestFinished(() => usage.set(0));
    usage.set(megabytes * MB);
    return usage;
  };
  onTestFinished(() => void vi.useRealTimers());
  const answered = usageOf('answered', 'behind', 130);
  for (let i = 0; i < 10; i++) usageOf('stalled', 'behind', 20);
  vi.advanceTimersByTime(1000);
  answered.set(125 * MB);
  usageOf('new', 'unanswered', 80);
  expect(evicted).toEqual(['stalled', 'stalled', 'stalled']);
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

it('ends a call that has had no answer yet only at a higher total', () => {
  setMemoryLimit(1000 * MB);
  const evict = vi.fn(() => usage.set(0));
  const usage = new MemoryUsage({ pace: 'unanswered', evict });
  usage.set(450 * MB);
  expect(evict).not.toHaveBeenCalled();
  usage.set(550 * MB);
  expect(evict).toHaveBeenCalledOnce();
});

it.each([0, -1, NaN, '128', undefined])('refuses the limit %s', (bytes) => {
  expect(() => setMemoryLimit(bytes)).toThrow(misuse(/setMemoryLimit bytes/));
});

describe('the detected limit', () => {
  const detected = (reportedMb, ...flags) => {
    const modules = {
      'node:v8': reportedMb && { getHeapStatistics: () => ({ heap_size_limit: reportedMb * MB }) },
      'node:worker_threads': { resourceLimits: {} },
    };
    vi.spyOn(process, 'getBuiltinModule').mockImplementationOnce((name) => modules[name]);
    vi.stubEnv('NODE_OPTIONS', flags.join(' '));
    onTestFinished(() => void vi.unstubAllEnvs());
    return detectHeapLimit() / MB;
  };

  it.each([
    [128, 320, '--max-old-space-size=128'],
    [128, 176, '--max_old_space_size=128'],
    [3904, 4096, '--max-old-space-size=0'],
    [128, 320, '--max-old-space-size=4096 --max-old-space-size-percentage=1'],
    [128, 320, ''],
    [Infinity, 0, ''],
    [Infinity, undefined, ''],
  ])('is %s MB where V8 reports %s, under "%s"', (expected, reported, flags) => {
    expect(detected(reported, flags)).toBe(expected);
  });
});

async function refusalsOf(work, ownMb, heapMb = 128) {
  const fixture = ['--import', 'tsx', 'tests/fixtures/crowded.ts', work, String(ownMb)];
  return JSON.parse(await node([`--max-old-space-size=${heapMb}`, ...fixture])).refusals;
}

it.each(['calls', 'iterators', 'expression', 'records', 'large records', 'one burst'])(
  'lives through a flood that goes on, beside 40 MB of its own data: %s',
  async (work) => {
    expect(await refusalsOf(work, 40)).toEqual(['BACKLOG_FULL']);
  },
);

it.each([
  ['its own data fills the heap', 'healthy', 68, 128],
  ['it rebuilds a large cache', 'rebuilding', 0, 256],
  ['the flag asks for the default heap', 'healthy', 0, 0],
])('refuses nothing where %s, and the backend answers', async (_, work, ownMb, heapMb) => {
  expect(await refusalsOf(work, ownMb, heapMb)).toEqual([]);
});
