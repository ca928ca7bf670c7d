// A live view's load goes at its client's pace, in both kinds of stream.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { NEVER, share, Subject } from 'rxjs';
import { loadQueue, permitAll, runWith, setMemoryLimit } from 'stream-authz';
import { liveCopy } from 'stream-authz/client';
import { send, sse } from 'stream-authz/http';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { forBothKinds, heavy, kinds, range, settle, useVirtualTime } from '../support/kinds.js';
import { listen } from '../support/ports.js';
import { alice, bob } from '../support/users.js';

const text = 'x'.repeat(1024);
const key = ({ id }) => id;
const rowsOf = (count) => range(count).map((id) => ({ id, text }));
async function* streamed(count) {
  yield* rowsOf(count);
}

/** Reads up to `ready`, and gives the number of lines with a `set`. */
async function countUntilReady(reader) {
  let [count, last] = [0, ''];
  while (!last.includes('"ready"')) {
    last = Buffer.from((await reader.read()).value).toString();
    count += last.split('"set"').length - 1;
  }
  return count;
}

describe.each(kinds)('70,000 rows of 1 KB ($name)', ({ source, liveView }) => {
  const viewOf = (rows) => liveView(() => true, { key, load: () => rows(70_000) })(source().stream);

  heavy.each([rowsOf, streamed])(
    'reach a web Response that is read late, from %o',
    async (rows) => {
      const reader = (await runWith(alice, () => sse(viewOf(rows)))).body.getReader();
      await reader.read();
      await sleep(100);
      await reader.read();
      expect(await countUntilReady(reader)).toBeGreaterThan(69_950);
      await reader.cancel();
    },
  );

  heavy("reach a copy through Node's response", async () => {
    const serve = (_, response) => void runWith(alice, () => send(sse(viewOf(rowsOf)), response));
    const server = createServer(serve);
    onTestFinished(() => server.close().closeAllConnections());
    const onError = vi.fn();
    const copy = liveCopy(await listen(server), { onError, silenceMs: 100_000 });
    await new Promise((resolve) =>
      copy.subscribe(({ status }) => status !== 'loading' && resolve()),
    );
    expect([copy.snapshot().entities.size, onError.mock.calls]).toEqual([70_000, []]);
    copy.close();
  });
});

forBothKinds('a load for a slow client', ({ source, liveView }) => {
  const open = async (user, rule, options, served = {}) => {
    const view = () => sse(liveView(rule, { key, ...options })(source().stream), served);
    const response = runWith(user, view);
    await settle();
    return (await response).body.getReader();
  };

  it('is judged only a little ahead, and stays under a small limit', async () => {
    const rule = vi.fn(() => true);
    const reader = await open(
      alice,
      rule,
      { load: () => rowsOf(5000) },
      { maxBufferedBytes: 50_000 },
    );
    let count = 0;
    for (let step = 0; step < 5; step++, await settle(30_000))
      count +=
        Buffer.from((await reader.read()).value)
          .toString()
          .split('"set"').length - 1;
    expect(rule.mock.calls.length).toBeLessThan(1500);
    expect(count + (await countUntilReady(reader))).toBe(5000);
    await reader.cancel();
  });

  it('counts in the memory budget, until its rows are taken or its client has gone', async () => {
    setMemoryLimit(5 * 2 ** 23);
    onTestFinished(() => setMemoryLimit(getHeapStatistics().heap_size_limit));
    const onFailure = vi.fn();
    const stalled = (count) => open(alice, permitAll, { load: () => rowsOf(count) }, { onFailure });
    await (await stalled(6000)).cancel();
    const read = await stalled(6000);
    expect(await countUntilReady(read)).toBe(6000);
    const [large, small] = [await stalled(7000), await stalled(4000)];
    expect(await countUntilReady(small)).toBe(4000);
    while (!(await large.read()).done);
    expect(onFailure.mock.calls).toMatchObject([[{ code: 'BACKLOG_FULL' }]]);
    await Promise.all([read.cancel(), small.cancel()]);
  });

  it("does not keep another client's load waiting in the queue", async () => {
    const options = { load: () => streamed(5000), queue: loadQueue({ concurrency: 1 }) };
    const [slow, quick] = [
      await open(alice, permitAll, options),
      await open(bob, permitAll, options),
    ];
    expect([await countUntilReady(quick), await countUntilReady(slow)]).toEqual([5000, 5000]);
    await Promise.all([slow.cancel(), quick.cancel()]);
  });
});

describe("an Observable's load", () => {
  useVirtualTime();
  const liveView = rx.liveView(permitAll, { key, load: async () => rowsOf(2000) });

  it('is freed when its client has taken nothing for a minute', async () => {
    const changes = new Subject();
    const reader = (await runWith(alice, () => sse(changes.pipe(liveView)))).body.getReader();
    await reader.read();
    await settle(59_999);
    expect(changes.observed).toBe(true);
    await settle(1);
    expect(changes.observed).toBe(false);
  });

  it('does not wait for one client of a share', async () => {
    const shared = NEVER.pipe(liveView, share());
    const [stalled, other] = [runWith(alice, () => sse(shared)), []];
    const subscription = runWith(alice, () => shared.subscribe(({ type }) => other.push(type)));
    await settle();
    await (await stalled).body.cancel();
    subscription.unsubscribe();
    expect(other.filter((type) => type === 'set').length).toBe(2000);
  });
});
