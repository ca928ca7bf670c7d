import { NEVER, range as numbers } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  bulkByKey,
  cached,
  can,
  createAuthentication,
  hasRole,
  liveAuthentication,
  not,
  sharedBulk,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { postFilter as pushFilter } from 'stream-authz/rxjs';
import { describe, expect, it, vi } from 'vitest';
import { audit } from '../support/engines.js';
import { deferred, ended, forBothKinds, range, settle, useVirtualTime } from '../support/kinds.js';
import { alice } from '../support/users.js';

const remembered = (rule, key = (id) => id) => cached(rule, { key, ttlMs: 1000, max: 100 });

describe('a stalled rule', () => {
  useVirtualTime();
  const stalled = bulk(() => NEVER);

  it.each([
    ['bulk', stalled, 500],
    ['sharedBulk', sharedBulk(() => NEVER), 500],
    ['element-wise', () => NEVER, 16],
    ['nested', allOf(anyOf(not(stalled), hasRole('A')), hasRole('B')), 500],
    ['cached', remembered(stalled), 500],
    ['cached under one key', remembered(stalled, () => 0), 1001],
    [
      'an expression',
      expression("hasPermission(filterObject, 'r')", { permission: () => stalled }),
      500,
    ],
  ])('that is %s is asked about no more elements than it can take', async (_, rule, most) => {
    let asked = 0;
    const counted = allOf(() => ++asked > 0, rule);
    const subscription = numbers(0, 20_000).pipe(pushFilter(counted)).subscribe();
    await settle(100);
    subscription.unsubscribe();
    expect(asked).toBe(most);
  });
});

forBothKinds('asking', ({ from, run, postFilter }) => {
  it("keeps an expression's lazy getters within concurrency", async () => {
    let [open, most] = [0, 0];
    const docs = range(200).map(() => ({
      get owner() {
        most = Math.max(most, ++open);
        return new Promise((resolve) => setTimeout(resolve, 1)).then(() => (open--, 'alice'));
      },
    }));
    const rule = expression('filterObject.owner == authentication.name');
    const result = await run(
      postFilter(rule, { authentication: alice, concurrency: 3 })(from(docs)),
      100,
    );
    expect([result.values.length, result.completed, most]).toEqual([200, 1, 3]);
  });

  it('ignores an extra key in the reply when every key of a batch is missing', async () => {
    const rule = bulkByKey(
      (doc) => doc.folder,
      () => ['public'],
    );
    expect(await run(postFilter(rule)(from([{ folder: null }, {}])))).toMatchObject(ended([]));
  });
});

it('remembers no answer that was given between an update and its undoing', async () => {
  const live = liveAuthentication(alice);
  const [first, second] = [deferred(), deferred()];
  const gates = allOf(
    () => first.promise,
    hasRole('ADMIN'),
    () => second.promise,
  );
  const rule = remembered(gates);
  const answer = can(rule, 1, { authentication: live });
  live.update(createAuthentication({ name: 'alice', roles: ['ADMIN'] }));
  first.resolve(true);
  await settle();
  live.update(alice);
  second.resolve(true);
  await answer;
  expect(await can(rule, 1, { authentication: live })).toBe(false);
});

it('audits no grant for a question whose rule revoked the user', async () => {
  const [events, authentication] = [audit({ grants: true }), liveAuthentication(alice)];
  const revoking = () => (authentication.revoke(), true);
  expect(await can(revoking, 1, { authentication })).toBe(false);
  expect(events).toMatchObject([{ type: 'denied', lapsed: true }]);
});

it('keeps a burst in one batch, however slowly it runs', async () => {
  const sizes = [];
  const rule = bulk((ids) => (sizes.push(ids.length), ids.map(() => true)));
  let time = Date.now();
  vi.spyOn(Date, 'now').mockImplementation(() => (time += 10));
  await numbers(0, 4)
    .pipe(pushFilter(rule))
    .forEach(() => undefined);
  expect(sizes).toEqual([4]);
});
