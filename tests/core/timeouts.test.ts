import { NEVER } from 'rxjs';
import { bulk, cached, can, sharedBulk } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it } from 'vitest';
import { ended, failedAfter, forBothKinds, heavy, range, settle } from '../support/kinds.js';
import { alice } from '../support/users.js';

const remembered = (rule) => cached(rule, { key: (id) => id, ttlMs: 600_000, max: 10_000 });

forBothKinds('timeoutMs', ({ from, consume, postFilter }) => {
  const filter = (rule, values, options = {}) =>
    consume(postFilter(rule, { authentication: alice, ...options })(from(values)));

  heavy.each(['fail', 'drop'])(
    'lets two streams of one user share 4,000 cached answers of 50 ms, under %s',
    async (onError) => {
      const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 50 });
      const rule = remembered(backend.each);
      const runs = range(2).map(() => filter(rule, range(4000), { onError }));
      await settle(13_000);
      expect(runs).toMatchObject([ended(range(4000)), ended(range(4000))]);
      expect(backend.calls).toHaveLength(4000);
    },
  );

  const narrow = { maxSize: 2, concurrency: 1 };
  it.each([
    ['an element-wise rule', (backend) => backend.each],
    ['bulk', (backend) => backend.bulk(narrow)],
    ['sharedBulk', (backend) => backend.sharedBulk(narrow)],
    ['a coalescing rule', (backend) => backend.bulk({ ...narrow, coalesce: true })],
    ['a cached rule', (backend) => remembered(backend.bulk(narrow))],
  ])('never ends a wait behind answered calls of %s', async (_, build) => {
    const rule = build(scriptedAuthorizer({ allow: () => true, latencyMs: 40 }));
    const runs = range(5).map(() => filter(rule, range(20), { timeoutMs: 50, concurrency: 1 }));
    await settle(5000);
    expect(runs).toMatchObject(range(5).map(() => ended(range(20))));
  });

  describe.each([
    ['sharedBulk', () => sharedBulk(() => NEVER, narrow)],
    ['a coalescing rule', () => bulk(() => NEVER, { ...narrow, coalesce: true })],
    ['a cached rule', () => remembered(bulk(() => NEVER, narrow))],
  ])("behind another's stalled calls of %s", (_, build) => {
    it("ends a stream and a question after the waiter's own", async () => {
      const rule = build();
      const patient = filter(rule, range(10));
      await settle(100);
      const hasty = filter(rule, [0], { timeoutMs: 50 });
      const errors = [];
      can(rule, 0, { authentication: alice, timeoutMs: 50 }).catch((error) => errors.push(error));
      await settle(49);
      expect([hasty.errors, errors]).toEqual([[], []]);
      await settle(1);
      expect([hasty, errors]).toMatchObject([failedAfter([], 'TIMEOUT'), [{ code: 'TIMEOUT' }]]);
      expect(patient.errors).toEqual([]);
      await patient.cancel();
    });
  });
});
