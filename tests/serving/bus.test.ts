// The access bus on a broker in memory, in virtual time. tests/integrations/brokers.test.ts has real ones.
import { getEventListeners } from 'node:events';
import {
  anonymous,
  cached,
  can,
  createAuthentication,
  currentAuthentication,
  hasRole,
  liveAuthentication,
  permitAll,
  runWith,
} from 'stream-authz';
import { createAccessBus } from 'stream-authz/bus';
import { afterEach, describe, expect, it, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  forBothKinds,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';

const user = (name, roles = []) => createAuthentication({ name, roles });
const statusOf = ({ errors }) => errors[0]?.status ?? 'open';

/** `cut` makes a node's connection drop everything in silence, in the directions that are named. */
function network() {
  const [listeners, sent, buses] = [new Map(), [], []];
  const inject = (text) => {
    for (const [listener, node] of [...listeners])
      if (!node.cut.includes('in')) listener.message(text);
  };
  async function join(options) {
    const node = { cut: [], lose: () => undefined };
    const broker = {
      async connect(listener) {
        listeners.set(listener, node);
        listener.signal.addEventListener('abort', () => listeners.delete(listener));
        node.lose = listener.lost;
        return {
          async publish(text) {
            if (node.cut.includes('out')) throw new Error('unreachable');
            sent.push(text);
            queueMicrotask(() => inject(text));
          },
        };
      },
    };
    buses.push(await createAccessBus({ broker, ...options }));
    return Object.assign(node, buses.at(-1));
  }
  const close = async () => {
    await Promise.all(buses.map((bus) => bus.close()));
    expect(listeners.size).toBe(0);
  };
  return { join, inject, sent, close };
}

forBothKinds('the access bus', ({ source, consume, postFilter, liveView, whileAuthorized }) => {
  let net;
  afterEach(() => net.close());
  const stream = (authentication) =>
    consume(postFilter(permitAll, { authentication })(source().stream));

  /** Two nodes. On the second, Bob has a session and a view of documents 1 and 2 under a cached rule. */
  async function twoNodes() {
    net = network();
    const db = { readable: new Set([1, 2]), sessions: new Map([['b1', user('bob')]]) };
    const rule = cached(({ id }) => db.readable.has(id), {
      key: ({ id }) => `doc ${id}`,
      ttlMs: 1e9,
      max: 10,
    });
    const [one, two] = [await net.join(), await net.join({ caches: [rule] })];
    const bob = await two.session('b1', () => db.sessions.get('b1'));
    const load = vi.fn(() => [{ id: 1 }, { id: 2 }]);
    const options = {
      key: ({ id }) => id,
      load,
      recheck: two.changesFor('bob'),
      authentication: bob,
    };
    const view = consume(liveView(rule, options)(source().stream));
    await settle();
    view.values.length = 0;
    return { one, two, db, bob, view, load };
  }

  it('empties the caches and then rechecks, for the named users and keys alone', async () => {
    const { one, db, view, load } = await twoNodes();
    db.readable.clear();
    for (const which of [{ names: ['ann'] }, { names: [] }, { keys: [2n] }])
      await one.changed(which);
    await settle();
    expect(view.values).toEqual([{ type: 'remove', key: 2 }]);
    await one.changed({ names: ['bob'] });
    await settle(5000);
    expect([view.values.length, load.mock.calls.map(([{ keys }]) => keys)]).toEqual([
      2,
      [undefined, [2n], undefined],
    ]);
  });

  it('signs out by session or by name, on its own node before the call returns', async () => {
    net = network();
    const [one, two] = [await net.join(), await net.join()];
    const held = [
      [one, 'a1'],
      [one, 'a1'],
      [two, 'a1'],
      [two, 'a2'],
      [two, 'b1'],
    ];
    const users = await Promise.all(
      held.map(([node, id]) => node.session(id, async () => user(id[0]))),
    );
    const streams = users.map(stream);
    await settle();
    const published = one.signOut({ session: 'a1' });
    expect(await can(permitAll, 0, { authentication: users[0] })).toBe(false);
    await published;
    await settle();
    expect(streams.map(statusOf)).toEqual([401, 401, 401, 'open', 'open']);
    await one.signOut({ name: 'a' });
    await settle();
    expect(streams.map(statusOf).slice(3)).toEqual([401, 'open']);
  });

  it('refreshes a user, signs out one who has gone, and ends with 503 one who cannot be looked up', async () => {
    captureWarnings();
    net = network();
    const [one, two] = [await net.join(), await net.join()];
    const lookUps = [
      () => user('ann'),
      () => undefined,
      () => user('eve'),
      () => Promise.reject(new Error('down')),
      () => deferred().promise,
      () => user('ann', ['A', 'B']),
    ];
    const users = await Promise.all(
      lookUps.map((next, id) =>
        two.session(`${id}`, vi.fn(next).mockReturnValueOnce(user('ann', ['A']))),
      ),
    );
    const streams = users.map((authentication) =>
      consume(whileAuthorized(hasRole('A'), { authentication })(source().stream)),
    );
    await settle();
    await one.refresh({ name: 'ann' });
    await settle(10_000);
    expect(streams.map(statusOf)).toEqual([403, 401, 401, 503, 503, 'open']);
    expect(users[5].authorities).toEqual(['ROLE_A', 'ROLE_B']);
  });

  const GAPS = {
    'the receiver missed it in silence': async ({ one, two }, send) => {
      two.cut = ['in'];
      await send(one);
    },
    'the sender could not publish it': async ({ one }, send) => {
      one.cut = ['out'];
      await expect(send(one)).rejects.toMatchObject({ status: 503 });
    },
    'the sender has gone since, and the connection was lost': async ({ one, two }, send) => {
      two.lose();
      await send(one);
      await one.close();
    },
    'a message was malformed': () => net.inject('{"v":1,"from":"x","count":1,"type":"signOut"}'),
    'a message was no JSON': () => net.inject('bob'),
    'a message was of a later version': () =>
      net.inject('{"v":2,"from":"x","count":1,"type":"changed","names":[]}'),
  };

  it.each(Object.keys(GAPS))('catches up if %s', async (cause) => {
    const nodes = await twoNodes();
    const { one, two, db, view } = nodes;
    const afterGap = async (send) => {
      await GAPS[cause](nodes, send);
      await settle(400);
      one.cut = two.cut = [];
      await settle(500);
    };
    db.readable.delete(1);
    await afterGap((node) => node.changed({ names: ['bob'] }));
    expect([view.values, statusOf(view)]).toEqual([[{ type: 'remove', key: 1 }], 'open']);
    db.sessions.clear();
    nodes.one = await net.join();
    await settle(250);
    await GAPS[cause](nodes, (node) => node.signOut({ name: 'bob' }));
    nodes.one.cut = two.cut = [];
    await settle(750);
    expect(statusOf(view)).toBe(401);
  });

  it('ends its streams with 503 after graceMs out of touch, and refuses new ones until it is back', async () => {
    const { two, bob, view, db } = await twoNodes();
    const watch = () =>
      consume(whileAuthorized(permitAll, { recheck: two.changesFor('ann') })(source().stream));
    const streams = [view, stream(bob), watch()];
    two.cut = ['in', 'out'];
    await settle(1900);
    expect(streams.map(statusOf)).toEqual(['open', 'open', 'open']);
    await settle(400);
    streams.push(stream(bob), watch());
    await settle();
    expect(streams.map(statusOf)).toEqual(Array(5).fill(503));
    const session = () => two.session('b1', () => db.sessions.get('b1'));
    await expect(session()).rejects.toMatchObject({ status: 503 });
    two.cut = [];
    await settle(500);
    const again = [stream(await session()), watch()];
    await settle();
    expect(again.map(statusOf)).toEqual(['open', 'open']);
    await two.close();
    await settle();
    expect(again.map(statusOf)).toEqual([503, 503]);
    await expect(two.changed()).rejects.toThrow(/closed/);
  });

  it('reads and writes the messages of version 1, which hold nothing of the user but a name', async () => {
    const { one, view, load } = await twoNodes();
    await one.changed({ names: ['ann'], keys: [1] });
    expect(JSON.parse(net.sent.at(-1))).toEqual({
      v: 1,
      from: expect.any(String),
      count: 1,
      type: 'changed',
      names: ['ann'],
      keys: [1],
    });
    net.inject('{"v":1,"from":"x","count":6,"type":"heartbeat","beat":3,"added":true}');
    net.inject('{"v":1,"from":"x","count":7,"type":"signOut","session":"b1"}');
    await settle();
    expect([statusOf(view), load.mock.calls.length]).toEqual([401, 1]);
  });
});

describe('a session', () => {
  useVirtualTime();

  it('is looked up once for all its holders, as nobody, and forgotten with the last of them', async () => {
    const bus = await createAccessBus();
    const lookUp = vi.fn(async () => user(`ann, asked by ${currentAuthentication().name}`));
    const tabs = [new AbortController(), new AbortController()];
    const hold = (signal) => runWith(user('eve'), () => bus.session('a', lookUp, { signal }));
    const [first, second] = await Promise.all(tabs.map(({ signal }) => hold(signal)));
    expect([first === second, first.name, lookUp.mock.calls.length]).toEqual([
      true,
      'ann, asked by anonymous',
      1,
    ]);
    tabs[0].abort();
    await settle();
    expect(await can(permitAll, 0, { authentication: first })).toBe(true);
    tabs[1].abort();
    await settle();
    await expect(can(permitAll, 0, { authentication: first })).rejects.toMatchObject({
      status: 503,
    });
    const { signal } = new AbortController();
    expect([await hold(tabs[0].signal), (await hold(signal)) === first]).toEqual([
      anonymous,
      false,
    ]);
    await bus.signOut({ session: 'a' });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  it.each([{ session: 'a' }, { name: 'ann' }])(
    'misses no sign-out or refresh of %j during its look-up',
    async (which) => {
      const bus = await createAccessBus();
      for (const [action, authorities] of [
        ['signOut', anonymous.authorities],
        ['refresh', ['ROLE_NEW']],
      ]) {
        const old = deferred();
        const held = bus.session(
          'a',
          vi.fn(() => user('ann', ['NEW'])).mockReturnValueOnce(old.promise),
        );
        await settle();
        const done = bus[action](which);
        old.resolve(user('ann', ['OLD']));
        await done;
        expect((await held).authorities).toEqual(authorities);
      }
    },
  );

  it('is looked up again by its newest holder that is still there', async () => {
    const [bus, request] = [await createAccessBus(), new AbortController()];
    const held = await bus.session('a', () => user('ann', ['OLD']));
    await bus.session('a', () => user('ann', ['NEW']));
    await bus.session('a', () => undefined, { signal: request.signal });
    request.abort();
    await bus.refresh({ session: 'a' });
    expect(held.authorities).toEqual(['ROLE_NEW']);
  });

  it('is not kept if there is no user, if the look-up fails, or once it has expired', async () => {
    const bus = await createAccessBus();
    expect(await bus.session('a', () => null)).toBe(anonymous);
    await expect(bus.session('a', () => Promise.reject(new Error('down')))).rejects.toThrow('down');
    await expect(bus.session('a', () => ({ name: 'ann' }))).rejects.toEqual(
      misuse(/lookUp's result/),
    );
    await expect(bus.session('a', () => liveAuthentication(user('ann')))).rejects.toEqual(
      misuse(/makes it live/),
    );
    await bus.session('a', () => createAuthentication({ name: 'ann', expiresAt: Date.now() + 5 }));
    await settle(5);
    expect((await bus.session('a', () => user('ann'))).expiresAt).toBeUndefined();
  });

  it('refuses a call that names nobody, and a broker that never answers', async () => {
    const bus = await createAccessBus();
    for (const call of [
      bus.signOut({}),
      bus.signOut({ session: undefined }),
      bus.refresh({ name: 'a', session: 'b' }),
      bus.changed({ names: 'bob' }),
      bus.changed({ name: 'bob' }),
      bus.session('', () => null),
      createAccessBus({ caches: [permitAll] }),
    ]) {
      await expect(call).rejects.toEqual(misuse(/./));
    }
    const opening = createAccessBus({ broker: { connect: () => deferred().promise } }).catch(
      (error) => error,
    );
    await settle(2250);
    expect(await opening).toMatchObject({ status: 503 });
  });
});
