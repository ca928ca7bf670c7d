import { cached, can, hasRole, liveAuthentication, permitAll } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it, vi } from 'vitest';
import { ended, failedAfter, forBothKinds, misuse, settle } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const cache = (rule, options = {}) =>
  cached(rule, { key: (id) => id, ttlMs: 1000, max: 100, ...options });
const asked = ({ calls }) => calls.map(({ elements }) => elements.join(''));

it("forgets exactly one user's answers, also after evictions and while a question is open", async () => {
  const questions = [];
  const rule = cache(
    async (id, { authentication }) => questions.push(authentication.name + id) > 0,
    { max: 4 },
  );
  const ask = (authentication, ids) =>
    Promise.all(ids.map((id) => can(rule, id, { authentication })));
  await ask(alice, [1, 2, 3, 4]);
  await ask(bob, [1, 2]);
  const open = ask(alice, [5]);
  rule.invalidate({ name: 'alice' });
  await open;
  questions.length = 0;
  await ask(bob, [1, 2]);
  await ask(alice, [4, 5]);
  rule.invalidate({ key: '2' });
  await ask(bob, [1, 2]);
  expect(questions).toEqual(['alice4', 'alice5', 'bob2']);
});

forBothKinds('cached', ({ source, from, run, postFilter }) => {
  const filter = (rule, values, authentication = alice, ms = 0, options = {}) =>
    run(postFilter(rule, { authentication, ...options })(from(values)), ms);

  it('keeps entries apart by Authentication object and by type of key', async () => {
    const rule = cache(hasRole('USER'));
    const live = liveAuthentication(alice);
    const roleless = mockUser({ name: 'alice', roles: [] });
    expect([await filter(rule, 'a', live), await filter(rule, 'a', roleless)]).toMatchObject([
      ended(['a']),
      ended([]),
    ]);
    live.update(mockUser({ name: 'alice', roles: [] }));
    expect(await filter(rule, 'a', live)).toMatchObject(ended([]));
    expect(
      await filter(
        cache((id) => id === 1),
        [1, '1', 1n],
      ),
    ).toMatchObject(ended([1]));
  });

  it('does not file an answer given after an update under the old authorities', async () => {
    const backend = scriptedAuthorizer({
      allow: (_, { authorities }) => authorities.includes('ROLE_ADMIN'),
    });
    const rule = cache(backend.bulk({ maxWaitMs: 5 }));
    const [live, input] = [liveAuthentication(alice), source()];
    const result = await run(postFilter(rule, { authentication: live })(input.stream));
    input.emit('a');
    const waiter = await filter(rule, 'a', alice);
    live.update(mockUser({ name: 'alice', roles: ['ADMIN'] }));
    await settle(5);
    expect([result.values, waiter, await filter(rule, 'a', alice)]).toMatchObject([
      ['a'],
      ended([]),
      ended([]),
    ]);
    await result.cancel();
  });

  it('counts ttlMs from the question, distrusts a clock set back, and keeps max entries', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: [900, 0] });
    const rule = cache(backend.each, { max: 2 });
    await filter(rule, 'a', alice, 999);
    await filter(rule, 'a', alice, 1);
    await filter(rule, 'abca');
    vi.setSystemTime(Date.now() - 1);
    await filter(rule, 'a');
    expect(asked(backend)).toEqual(['a', 'a', 'b', 'c', 'a', 'a']);
  });

  it.each([
    [undefined, 'abab'],
    [{ name: 'alice' }, 'ab'],
    [{ name: 'carl' }, ''],
    [{ key: 'b' }, 'bb'],
    [{ name: 'bob', key: 'a' }, 'a'],
  ])('invalidate(%o) makes it ask again for %s', async (which, expected) => {
    const backend = scriptedAuthorizer({ allow: () => true });
    const rule = cache(backend.each);
    const both = async () => [await filter(rule, 'ab', alice), await filter(rule, 'ab', bob)];
    await both();
    rule.invalidate(which);
    await both();
    expect(asked(backend).slice(4).join('')).toBe(expected);
  });

  it.each([undefined, null, {}, NaN])(
    'fails on the key %o, which would merge subjects',
    async (key) => {
      expect(await filter(cache(permitAll), [key])).toMatchObject(
        failedAfter([], 'RULE_FAILED', { cause: misuse(/cached key/) }),
      );
    },
  );
});

it('invalidates a number by its text, as a message carries it', async () => {
  const allow = [7];
  const rule = cache(scriptedAuthorizer({ allow }).each);
  await can(rule, 7);
  allow.pop();
  rule.invalidate({ key: '7' });
  expect(await can(rule, 7)).toBe(false);
});

it('refuses missing options and an invalidate that would miss', () => {
  expect(() => cache(permitAll, { ttlMs: undefined })).toThrow(misuse(/ttlMs/));
  expect(() => cache(permitAll, { max: undefined })).toThrow(misuse(/max/));
  expect(() => cache(permitAll).invalidate('alice')).toThrow(misuse(/Pass an object/));
  expect(() => cache(permitAll).invalidate({ user: 'alice' })).toThrow(misuse(/unknown option/));
});
