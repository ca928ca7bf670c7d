// A rule may call `authorize` or a secured function, which may deny.
import {
  anyOf,
  authorize,
  bulk,
  bulkByKey,
  can,
  deny,
  hasFactor,
  hasRole,
  not,
  permitAll,
  runWith,
  secure,
  sharedBulk,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { expect, it, vi } from 'vitest';
import { ended, forBothKinds } from '../support/kinds.js';
import { alice } from '../support/users.js';

const isEven = (id) => id % 2 === 0 || deny('odd');
const check = secure(async (_id) => true, { preAuthorize: ([id]) => isEven(id) });
const checkAll = (ids) => Promise.all(ids.map((id) => check(id)));

const RULES = {
  'a function': (id) => check(id),
  'a bulk function': bulk(checkAll),
  'a bulk function with retry': bulk(checkAll, { retry: { attempts: 3, delayMs: 60_000 } }),
  bulkByKey: bulkByKey(Number, async (ids) => (await checkAll(ids), ids)),
  'an expression': expression('@guard.check(filterObject)', { beans: { guard: { check } } }),
};

forBothKinds('a denial inside', ({ from, run, postFilter }) => {
  const filtered = (rule) => runWith(alice, () => run(postFilter(rule)(from([1, 2, 3, 4])), 50));

  it.each(Object.entries(RULES))('%s denies that element, and no other', async (_, rule) => {
    expect(await filtered(rule)).toMatchObject(ended([2, 4]));
    expect(await filtered(not(rule))).toMatchObject(ended([]));
    expect(await filtered(anyOf(rule, permitAll))).toMatchObject(ended([1, 2, 3, 4]));
  });

  it('a bulk function keeps each answer with its element when one call is retried', async () => {
    const outages = new Set(['2']);
    const flaky = (ids) =>
      outages.delete(ids.join()) ? Promise.reject(new Error('down')) : checkAll(ids);
    const rule = bulk(flaky, { retry: { attempts: 2, delayMs: 10 } });
    expect(await filtered(rule)).toMatchObject(ended([2, 4]));
  });

  it('a sharedBulk function, which runs as nobody, is a failure', async () => {
    const { errors } = await filtered(sharedBulk(() => authorize(hasRole('USER'))));
    expect(errors).toMatchObject([{ status: 500, message: expect.stringContaining('runWith') }]);
  });
});

it("keeps the denial's reason and factors", async () => {
  const denialOf = (rule) => runWith(alice, () => authorize(rule, 1)).catch((error) => error);
  expect(await denialOf((id) => check(id))).toMatchObject({ status: 403, reason: 'odd' });
  expect(await denialOf(() => authorize(hasFactor('otp')))).toMatchObject({ factors: ['otp'] });
});

it('calls a bulk function once for a lone element', async () => {
  const fn = vi.fn(checkAll);
  expect([await can(bulk(fn), 1), fn.mock.calls.length]).toEqual([false, 1]);
});
