// In real time, since it is the event loop's own order that keeps a burst together.
import { Readable } from 'node:stream';
import { from as ixFrom, toArray as ixToArray } from 'ix/asynciterable';
import { firstValueFrom, from, Subject, take, toArray } from 'rxjs';
import { bulk, bulkByKey, runWith, sharedBulk } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { postFilter } from 'stream-authz/rxjs';
import { mockUser } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import { range } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

function countingBackend() {
  const sizes: number[] = [];
  const grantAll = async (batch) => (sizes.push(batch.length), batch.map(() => true));
  return { sizes, grantAll };
}

async function* generate(length: number) {
  for (const id of range(length)) yield await Promise.resolve(id);
}

describe('with maxWaitMs unset', () => {
  it('a lone element is asked about before the event loop turns', async () => {
    const { sizes, grantAll } = countingBackend();
    const events = new Subject();
    runWith(alice, () => events.pipe(postFilter(bulk(grantAll))).subscribe());
    const turned = new Promise((resolve) => setImmediate(() => resolve([...sizes])));
    events.next('a');
    expect(await turned).toEqual([1]);
  });

  it('a generator fills the batches of a rule with keys', async () => {
    const sizes: number[] = [];
    const rule = bulkByKey(Number, async (ids) => {
      sizes.push(ids.length);
      await new Promise(setImmediate);
      return ids;
    });
    await runWith(alice, () =>
      ix
        .postFilter(rule)(generate(450))
        .forEach(() => undefined),
    );
    expect(sizes).toEqual([16, 100, 100, 100, 100, 34]);
  });

  it.each([
    ['an array', () => ixFrom(range(250))],
    ['a fast generator', () => generate(250)],
    ['a Node stream', () => Readable.from(range(250))],
  ])('%s fills its batches', async (_, source) => {
    const [pushed, pulled] = [countingBackend(), countingBackend()];
    await runWith(alice, async () => {
      await from(source())
        .pipe(postFilter(bulk(pushed.grantAll)))
        .forEach(() => undefined);
      await ix
        .postFilter(bulk(pulled.grantAll))(source())
        .forEach(() => undefined);
    });
    expect(pushed.sizes).toEqual([100, 100, 50]);
    // The first call is small, since the consumer may want only a few.
    expect(pulled.sizes).toEqual([16, 100, 100, 34]);
  });

  it('one event for 1,000 subscribers takes 10 calls of a sharedBulk', async () => {
    const { sizes, grantAll } = countingBackend();
    const [rule, events] = [sharedBulk(grantAll), new Subject()];
    const received = range(1000).map((id) =>
      runWith(mockUser({ name: `user ${id}` }), () =>
        firstValueFrom(events.pipe(postFilter(rule), take(1), toArray())),
      ),
    );
    events.next('a');
    expect(await Promise.all(received)).toEqual(Array(1000).fill(['a']));
    expect(sizes).toEqual(Array(10).fill(100));
  });
});

it('leaves no callback behind for each batch of a generator that never waits', async () => {
  const nextTick = vi.spyOn(process, 'nextTick');
  const rule = bulk(async (batch) => batch.map(() => true));
  expect(await ixToArray(ix.postFilter(rule)(generate(5000)))).toHaveLength(5000);
  expect(nextTick.mock.calls.length).toBeLessThan(10);
});
