import { throwError } from 'rxjs';
import { bulk, bulkByKey, currentAuthentication, sharedBulk } from 'stream-authz';
import { authzen } from 'stream-authz/authzen';
import { expect, it, vi } from 'vitest';
import { audit } from '../../support/engines.js';
import { ended, failedAfter, forBothKinds, misuse, settle } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const retry = { attempts: 4, delayMs: 100 };
const down = new Error('down');

forBothKinds('retry', ({ from, run, consume, postFilter }) => {
  const filter = (rule, options) =>
    postFilter(rule, { authentication: alice, ...options })(from([1, 2]));

  it('calls again after a throw, a rejection or an error, as the same user, with growing waits', async () => {
    const calls = [];
    const replies = [
      () => JSON.parse('{'),
      () => Promise.reject(down),
      () => throwError(() => down),
      () => [2],
    ];
    const fn = (ids) => replies[calls.push([Date.now(), currentAuthentication().name, ids]) - 1]();
    expect(await run(filter(bulkByKey((id) => id, fn, { retry })), 1100)).toMatchObject(ended([2]));
    expect(calls.map(([, ...rest]) => rest)).toEqual(Array(4).fill(['alice', [1, 2]]));
    for (const [index, least] of [100, 200, 400].entries()) {
      const waited = calls[index + 1][0] - calls[index][0];
      expect([waited >= least, waited <= least * 1.5]).toEqual([true, true]);
    }
  });

  it('gives up after the last attempt, or at the timeout', async () => {
    audit();
    const fn = vi.fn(() => Promise.reject(down));
    expect(await run(filter(sharedBulk(fn, { retry })), 1100)).toMatchObject(
      failedAfter([], 'RULE_FAILED', { cause: down }),
    );
    expect(fn).toHaveBeenCalledTimes(4);
    expect(await run(filter(bulk(fn, { retry }), { timeoutMs: 200 }), 2000)).toMatchObject(
      failedAfter([], 'TIMEOUT'),
    );
    expect(fn).toHaveBeenCalledTimes(6);
  });

  it.each([[[false, false]], [[down, true]], [[true]], [undefined]])(
    'never retries the answer %j',
    async (reply) => {
      const fn = vi.fn(async () => reply);
      await run(filter(bulk(fn, { retry })), 2000);
      expect(fn).toHaveBeenCalledTimes(1);
    },
  );

  it("keeps an engine's earlier answers if the items that it repeats time out", async () => {
    const slow = { decision: false, context: { error: { status: 504 } } };
    const replies = [
      [slow, { decision: true }, slow],
      [{ decision: true }, slow],
    ];
    const fetch = async () => {
      const evaluations = replies.shift();
      return evaluations ? { ok: true, json: () => ({ evaluations }) } : new Promise(vi.fn());
    };
    const resource = (id) => ({ type: 'doc', id });
    const rule = authzen({ url: 'http://127.0.0.1', fetch }, { action: 'read', resource, retry });
    const stream = postFilter(rule, { authentication: alice, timeoutMs: 1000 })(from([1, 2, 3]));
    audit();
    expect(await run(stream, 2000)).toMatchObject(failedAfter([1, 2], 'RULE_FAILED'));
  });

  it('makes no call for a stream that has ended', async () => {
    const fn = vi.fn(() => Promise.reject(down));
    const stream = consume(filter(bulk(fn, { retry })));
    await settle(50);
    await stream.cancel();
    await settle(2000);
    expect(fn).toHaveBeenCalledTimes(1);
  });
});

it.each([3, { attempts: 0, delayMs: 1 }, { attempts: 2 }, { ...retry, factor: 2 }])(
  'refuses the retry %j',
  (given) => {
    expect(() => bulk(() => [], { retry: given })).toThrow(misuse(/retry/));
  },
);
