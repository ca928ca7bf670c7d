import { from as rxFrom, lastValueFrom, toArray } from 'rxjs';
import { bulkByKey, can, runWith, secure } from 'stream-authz';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import { isEven, range, settle, useVirtualTime } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const cycle = (length: number, keys: number) => range(length).map((index) => index % keys);

function recorded(options = {}, allowed = isEven) {
  const calls: number[][] = [];
  const rule = bulkByKey(
    Number,
    (ids) => {
      calls.push(ids);
      const reply = ids.filter((id) => allowed(id));
      return new Promise((resolve) => setTimeout(resolve, 10, reply));
    },
    options,
  );
  return { rule, calls };
}

describe('repeated keys', () => {
  useVirtualTime();

  const filtered = (rule, ids) => lastValueFrom(rxFrom(ids).pipe(rx.postFilter(rule), toArray()));

  it.each([10, 100])('1,000 elements with %i keys take one call', async (keys) => {
    const { rule, calls } = recorded();
    const kept = filtered(rule, cycle(1000, keys));
    await settle(10);
    expect([await kept, calls]).toEqual([cycle(1000, keys).filter(isEven), [range(keys)]]);
  });

  it('a flood of one key is cut into batches too', async () => {
    const { rule, calls } = recorded({ maxSize: 2, concurrency: 1 });
    const kept = filtered(rule, cycle(900, 1));
    await settle(30);
    expect([(await kept).length, calls]).toEqual([900, [[0], [0], [0]]]);
  });

  it.each([
    ['calls of can', (rule, ids) => Promise.all(ids.map((id) => can(rule, id)))],
    [
      'members of a list',
      async (rule, ids) => {
        const kept = await secure(async () => ids, { postFilter: rule })();
        return ids.map((id) => kept.includes(id));
      },
    ],
  ])('1,000 %s take one call', async (_, ask) => {
    const { rule, calls } = recorded({ coalesce: true });
    const answers = runWith(alice, () => ask(rule, cycle(1000, 10)));
    await settle(10);
    expect([await answers, calls]).toEqual([cycle(1000, 10).map(isEven), [range(10)]]);
  });

  it('never take the answer of a call that had begun before they were asked', async () => {
    let isShared = true;
    const { rule, calls } = recorded({ coalesce: true }, () => isShared);
    const first = can(rule, 7, { authentication: alice });
    await settle(1);
    isShared = false;
    const second = can(rule, 7, { authentication: alice });
    await settle(20);
    expect([await first, await second, calls]).toEqual([true, false, [[7], [7]]]);
  });

  it('are still asked about when their first asker has left', async () => {
    const { rule, calls } = recorded({ coalesce: true });
    const request = new AbortController();
    const answers = Promise.allSettled([
      can(rule, 2, { authentication: alice, signal: request.signal }),
      can(rule, 1, { authentication: alice, signal: request.signal }),
      can(rule, 2, { authentication: alice }),
    ]);
    request.abort('gone');
    await settle(10);
    expect(await answers).toMatchObject([{ reason: 'gone' }, { reason: 'gone' }, { value: true }]);
    expect(calls).toEqual([[2]]);
  });
});
