import { AsyncLocalStorage } from 'node:async_hooks';
import DataLoader from 'dataloader';
import { buildSchema, graphql } from 'graphql';
import {
  anonymous,
  anyOf,
  bulk,
  bulkByKey,
  can,
  createAuthentication,
  currentAuthentication,
  hasRole,
  runWith,
  secure,
  sharedBulk,
  type BuiltRule,
} from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it } from 'vitest';
import { heavy, isEven, misuse, range, settle, useVirtualTime } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const coalesce = true;
const sizes = ({ calls }) => calls.map(({ elements }) => elements.length);

describe('questions of one tick', () => {
  useVirtualTime();

  const builders = {
    bulk: (ask) => bulk((ids) => ask(ids).map(isEven), { coalesce }),
    bulkByKey: (ask) => bulkByKey(Number, (ids) => ask(ids).filter(isEven), { coalesce }),
    sharedBulk: (ask) =>
      sharedBulk((requests) => ask(requests).map(({ subject }) => isEven(subject)), { coalesce }),
    'a combinator': (ask) => anyOf(hasRole('ADMIN'), builders.bulk(ask)),
  };
  const ways = {
    can: (rule) => (id) => can(rule, id),
    postAuthorize: (rule) => (id) =>
      secure(async () => id, { postAuthorize: rule })().then(
        () => true,
        () => false,
      ),
    postFilter: (rule) => async (id) =>
      (await secure(async () => [id], { postFilter: rule })()).length === 1,
  };

  describe.each(Object.entries(builders))('to %s', (_, build) => {
    heavy.each(Object.entries(ways))('share a call through %s, with no timer', async (_, way) => {
      const calls = [];
      const ask = way(build((ids) => (calls.push(ids.length), ids)));
      const answers = await runWith(alice, () => Promise.all(range(150).map(ask)));
      expect([answers, calls]).toEqual([range(150).map(isEven), [100, 50]]);
    });
  });

  it('are asked apart without the option', async () => {
    const backend = scriptedAuthorizer({ allow: isEven });
    const rule = backend.bulk();
    await Promise.all(range(3).map((id) => can(rule, id)));
    expect(sizes(backend)).toEqual([1, 1, 1]);
  });

  it("keep each Authentication's apart, even under one name", async () => {
    const calls = [];
    const twin = createAuthentication({ name: 'alice' });
    const rule = bulk(
      (ids, { authentication }) => {
        calls.push({ ids, users: [authentication, currentAuthentication()] });
        return ids.map(() => true);
      },
      { coalesce },
    );
    const service = { find: secure(async (id) => id, { postAuthorize: rule }) };
    const users = [alice, bob, twin];
    await Promise.all(range(6).map((id) => runWith(users[id % 3], () => service.find(id))));
    expect(calls.map(({ ids }) => ids)).toEqual(range(3).map((id) => [id, id + 3]));
    for (const id of range(3)) for (const user of calls[id].users) expect(user).toBe(users[id]);
  });

  const guest = createAuthentication({ name: 'guest', level: 'anonymous' });
  it.each([
    ['anonymous', (ask) => runWith(anonymous, ask), [2, 2]],
    ["the program's own guest", (ask) => runWith(guest, ask), [2, 2]],
    ['nobody', (ask) => ask(), [1, 1, 1, 1]],
    ['named in an option', (ask) => ask({ authentication: anonymous }), [1, 1, 1, 1]],
  ])("keep two tenants' visitors apart, who are %s", async (_, visit, expected) => {
    const [tenant, calls] = [new AsyncLocalStorage(), []];
    const rule = bulk(
      (ids) => (calls.push(ids.length), ids.map((id) => id === tenant.getStore())),
      { coalesce },
    );
    const ask = (options) => Promise.all(['a', 'b'].map((id) => can(rule, id, options)));
    const answers = await Promise.all(['a', 'b'].map((name) => tenant.run(name, visit, ask)));
    expect([answers.flat(), calls]).toEqual([[true, false, false, true], expected]);
  });

  it('outlive a caller that is cancelled, and one that times out', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 10 });
    const [rule, request] = [backend.bulk({ coalesce }), new AbortController()];
    const results = Promise.allSettled([
      runWith(alice, () => can(rule, 0), { signal: request.signal }),
      can(rule, 1, { authentication: alice, timeoutMs: 5 }),
      can(rule, 2, { authentication: alice }),
    ]);
    await settle(1);
    request.abort('gone');
    await settle(9);
    expect(await results).toMatchObject([
      { reason: 'gone' },
      { reason: { code: 'TIMEOUT' } },
      { value: true },
    ]);
    expect(backend.calls).toMatchObject([{ elements: [0, 1, 2], aborted: false }]);
  });

  it('make no call if every caller has left', async () => {
    const backend = scriptedAuthorizer({ allow: () => true });
    const request = new AbortController();
    const answer = can(backend.bulk({ coalesce }), 0, { signal: request.signal });
    request.abort('gone');
    await expect(answer).rejects.toBe('gone');
    await settle(10);
    expect(backend.calls).toEqual([]);
  });

  heavy('take as few calls for a GraphQL list as DataLoader does', async () => {
    const backend = scriptedAuthorizer({ allow: isEven });
    const rule = backend.bulk({ coalesce });
    const loads = [];
    const loader = new DataLoader(async (ids) => (loads.push(ids.length), ids.map(isEven)));
    const docs = range(80).map((id) => ({
      ours: () => can(rule, id),
      theirs: () => loader.load(id),
    }));
    const schema = buildSchema('type D { ours: Boolean theirs: Boolean } type Query { docs: [D] }');
    const { data } = await runWith(alice, () =>
      graphql({ schema, source: '{ docs { ours theirs } }', rootValue: { docs } }),
    );
    expect(data?.docs).toEqual(range(80).map((id) => ({ ours: isEven(id), theirs: isEven(id) })));
    expect([sizes(backend), loads]).toEqual([[80], [80]]);
  });

  heavy('do not wait behind the calls that asked them', async () => {
    const calls = [];
    const inherited: BuiltRule<number> = bulk(
      (depths) => {
        calls.push([depths[0], depths.length, currentAuthentication().name]);
        return Promise.all(depths.map(async (depth) => depth === 0 || can(inherited, depth - 1)));
      },
      { coalesce, concurrency: 1 },
    );
    const answers = await runWith(alice, () =>
      Promise.all(range(200).map(() => can(inherited, 2))),
    );
    expect(answers).toEqual(Array(200).fill(true));
    expect(calls).toEqual([2, 1, 0, 2, 1, 0].map((depth) => [depth, 100, 'alice']));
  });

  it('refuses an option that is not a boolean', () => {
    expect(() => bulk(() => [], { coalesce: 'yes' })).toThrow(misuse(/bulk coalesce/));
  });
});

it("keeps apart one user's two authentications when its own function asks as both", async () => {
  const elevated = createAuthentication({ name: 'alice', roles: ['ADMIN'] });
  let inner;
  const rule = bulk(
    async (subjects, { authentication }) => {
      if (subjects[0] === 'outer') {
        inner = await Promise.all([
          can(rule, 'inner', { authentication: elevated }),
          can(rule, 'inner'),
        ]);
      }
      return subjects.map(() => authentication.authorities.includes('ROLE_ADMIN'));
    },
    { coalesce },
  );
  await can(rule, 'outer', { authentication: alice });
  expect(inner).toEqual([true, false]);
});
