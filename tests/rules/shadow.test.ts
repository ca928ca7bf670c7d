import { bulk, can, denyAll, hasRole, shadow, subscribeToAudit } from 'stream-authz';
import { conditionOf, where } from 'stream-authz/query';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it, onTestFinished, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  ended,
  forBothKinds,
  isEven,
  range,
  settle,
} from '../support/kinds.js';
import { alice } from '../support/users.js';

forBothKinds('shadow', ({ name, from, run, postFilter }) => {
  const filter = (rule, length, options) =>
    postFilter(rule, { authentication: alice, ...options })(from(range(length)));

  it("adds only the candidate's own batches, and compares the last after the stream has ended", async () => {
    const current = scriptedAuthorizer({ allow: isEven, latencyMs: 10 });
    const candidate = scriptedAuthorizer({
      allow: (id) => (id % 2 === 0) !== (id % 189 === 0),
      latencyMs: 500,
    });
    const [events, onDifference] = [[], vi.fn()];
    onTestFinished(
      subscribeToAudit((event) => events.push(event.type), {
        grants: true,
      }),
    );
    const result = await run(
      filter(shadow(current.bulk(), candidate.bulk(), onDifference), 190),
      30,
    );
    expect([result, onDifference.mock.calls]).toMatchObject([ended(range(190).filter(isEven)), []]);
    await settle(500);
    expect(onDifference.mock.calls.flat()).toEqual([
      { subject: 0, authentication: alice, current: 'granted', candidate: 'denied' },
      { subject: 189, authentication: alice, current: 'denied', candidate: 'granted' },
    ]);
    const calls = name === 'ix' ? 3 : 2;
    expect([current.calls.length, candidate.calls.length, events.length]).toEqual([
      calls,
      calls,
      190 + calls,
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['answers nonsense', bulk(async () => 'yes')],
    ['never answers', () => deferred().promise],
  ])('delivers at once if the candidate %s, and onDifference throws', async (_, candidate) => {
    const [warnings, seen] = [captureWarnings(), []];
    const onDifference = (difference) => Promise.reject(new Error(seen.push(difference.candidate)));
    expect(
      await run(filter(shadow(isEven, candidate, onDifference), 3, { timeoutMs: 100 })),
    ).toMatchObject(ended([0, 2]));
    await settle(100);
    expect([seen, warnings.length]).toEqual([['failed', 'failed', 'failed'], 1]);
  });

  it('leaves elements uncompared while the candidate is behind, with one warning, and then compares again', async () => {
    const [warnings, onDifference] = [captureWarnings(), vi.fn()];
    const fn = vi.fn(() => deferred().promise);
    const rule = shadow(hasRole('USER'), bulk(fn), onDifference);
    expect((await run(filter(rule, 12_000, { timeoutMs: 100 }))).values).toHaveLength(12_000);
    await settle(100);
    expect(warnings).toMatchObject([{ message: expect.stringContaining('fallen behind') }]);
    fn.mockResolvedValue([false]);
    expect(await can(rule, 'next', { authentication: alice })).toBe(true);
    await settle(10);
    expect(onDifference.mock.lastCall).toMatchObject([{ subject: 'next', candidate: 'denied' }]);
  });
});

it('narrows a query as the current rule does', async () => {
  const current = where({ owner: 'ann' });
  expect(await conditionOf(shadow(current, denyAll, vi.fn()))).toEqual(await conditionOf(current));
});
