// The access bus on a broker in memory, in virtual time. tests/integration/cluster/brokers.test.ts has real ones.
import { AsyncLocalStorage } from 'node:async_hooks';
import { NEVER } from 'rxjs';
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
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  forBothKinds,
  kinds,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';

const user = (name, roles = []) => createAuthentication({ name, roles });
const statusOf = ({ errors }) => errors[0]?.status ?? 'open';

/** `cut` makes a node's connection drop everything in silence, in the directions that are named. */
function network(maxBytes) {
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
          maxBytes,
          async publish(text) {
            if (Buffer.byteLength(text) > maxBytes) throw new Error('too long');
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
  async function twoNodes(maxBytes) {
    net = network(maxBytes);
    const db = { readable: new Set([1, 2]), sessions: new Map([['b1', user('bob')]]) };
    const rule = cached(({ id }) => db.readable.has(id), {
      key: ({ id }) => `doc ${id}`,
      ttlMs: 1e9,
      max: 10,
    });
    const [one, two] = [await net.join(), await net.join()];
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

  it('empties every cached rule, even one that is made later, and the caches that it is given', async () => {
    net = network();
    const own = { invalidate: vi.fn() };
    const [one] = [await net.join(), await net.join({ caches: [own] })];
    const answer = vi.fn(() => false).mockReturnValueOnce(true);
    const rule = cached(answer, { key: String, ttlMs: 1e9, max: 10 });
    const ask = can.bind(undefined, rule, 1, { authentication: user('bob') });
    await one.changed({ names: ['ann'] });
    expect([await ask(), await ask()]).toEqual([true, true]);
    await one.changed({ names: ['bob'] });
    expect(await ask()).toBe(false);
    expect(own.invalidate.mock.calls).toEqual([[{ name: 'ann' }], [{ name: 'bob' }]]);
  });

  it('asks again once a slow cache is empty, after a change and after a refresh', async () => {
    net = network();
    let isStale = true;
    const invalidate = (which) =>
      which && new Promise((resolve) => setTimeout(resolve, 50)).then(() => (isStale = false));
    const bus = await net.join({ caches: [{ invalidate }] });
    const bob = await bus.session('b', async () =>
      createAuthentication({ name: 'bob', roles: isStale ? ['ADMIN'] : [] }),
    );
    const seen = [];
    bus.changesFor('bob').subscribe({ next: () => seen.push(isStale), error: () => undefined });
    await bus.changed({ names: ['bob'] });
    await settle(100);
    expect(seen).toEqual([true, false]);

    isStale = true;
    await bus.refresh({ name: 'bob' });
    await settle(100);
    expect(bob.authorities).toEqual([]);
  });

  it('warns of a cache whose invalidate throws or rejects, and empties the rest', async () => {
    const warnings = captureWarnings();
    const invalidate = vi.fn().mockImplementationOnce(() => {
      throw new Error('ann');
    });
    const rejecting = {
      invalidate: async ({ name } = {}) => name && Promise.reject(new Error(`later ${name}`)),
    };
    net = network();
    const bus = await net.join({ caches: [{ invalidate }, rejecting] });
    await bus.changed({ names: ['ann', 'bob'] });
    expect(invalidate.mock.calls).toEqual([[{ name: 'ann' }], [{ name: 'bob' }]]);
    await vi.waitFor(() =>
      expect(warnings.map(({ cause }) => cause.message)).toEqual(['ann', 'later ann', 'later bob']),
    );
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

  describe('within maxAgeMs, although the broker lost every message,', () => {
    const start = async (options) => ((net = network()), net.join(options));

    it('signs a session out, whether it has a stream or is only held', async () => {
      const { two, db, view } = await twoNodes();
      const held = await two.session('b2', () => db.sessions.get('b1'));
      db.sessions.clear();
      await settle(300_000);
      expect([statusOf(view), await can(permitAll, 0, { authentication: held })]).toEqual([
        401,
        false,
      ]);
    });

    it('takes a row back, with one load for each round', async () => {
      const { db, view, load } = await twoNodes();
      db.readable.delete(1);
      await settle(300_000);
      expect(view.values).toEqual([{ type: 'remove', key: 1 }]);
      load.mockClear();
      await settle(540_000);
      expect(load).toHaveBeenCalledTimes(2);
    });

    it('rechecks a stream that has only a session, or only changesFor, past a cache of your own', async () => {
      const [answers, allowed] = [new Map(), new Set(['ann', 'bob'])];
      const invalidate = (which) => (which ? answers.delete(which.name) : answers.clear());
      const rule = (_, { authentication: { name } }) =>
        answers.get(name) ?? answers.set(name, allowed.has(name)).get(name);
      const bus = await start({ maxAgeMs: 10_000, caches: [{ invalidate }] });
      const streams = [
        { authentication: await bus.session('a', () => user('ann')) },
        { authentication: user('bob'), recheck: bus.changesFor('bob') },
      ].map((options) => consume(whileAuthorized(rule, options)(source().stream)));
      await settle(25_000);
      expect(streams.map(statusOf)).toEqual(['open', 'open']);
      answers.set('carol', true);
      allowed.clear();
      await settle(10_000);
      expect([streams.map(statusOf), answers.has('carol')]).toEqual([[403, 403], false]);
    });

    it('ends with 503 the streams whose look-ups fail or hang, however many they are', async () => {
      captureWarnings();
      const bus = await start();
      const broken = [() => deferred().promise, () => Promise.reject(new Error('down'))];
      const streams = [];
      for (let id = 0; id < 2000; id++) {
        const lookUp = vi.fn(broken[id % 10 ? 0 : 1]).mockReturnValueOnce(user('ann'));
        streams.push(stream(await bus.session(`${id}`, lookUp)));
      }
      await settle(300_000);
      expect(new Set(streams.map(statusOf))).toEqual(new Set([503]));
    });

    it('has looked each session up once, spread evenly', async () => {
      const [bus, perTenth, began] = [await start(), Array(10).fill(0), Date.now()];
      const lookUp = () => {
        if (Date.now() > began) perTenth[Math.floor((Date.now() - began) / 27_001)]++;
        return user('ann');
      };
      const held = [];
      for (let id = 0; id < 200; id++) held.push(await bus.session(`${id}`, lookUp));
      await settle(270_000);
      expect(perTenth.reduce((sum, count) => sum + count)).toBe(held.length);
      expect(Math.max(...perTenth)).toBeLessThan(24);
    });
  });

  it('merges a burst of changes on each node, and loses none of them', async () => {
    const { one, two, db, view } = await twoNodes();
    const signals = [one, two].map((node) => {
      const seen = [];
      node.changesFor('bob').subscribe({ next: (value) => seen.push(value?.keys), error() {} });
      return seen;
    });
    db.readable.delete(2);
    await Promise.all([7, 8, 2, 8].map((key) => one.changed({ keys: [key] })));
    expect(signals[0]).toEqual([[7], [8, 2]]);
    await settle(10);
    expect([signals[1], view.values]).toEqual([[[7], [8, 2]], [{ type: 'remove', key: 2 }]]);
    await Promise.all(Array.from({ length: 8000 }, (_, key) => one.changed({ keys: [key] })));
    await settle(10);
    expect(signals.map((seen) => seen.slice(2))).toEqual(Array(2).fill([[0], undefined]));
  });

  it("splits a message over the broker's limit, and refuses one that cannot be split", async () => {
    const { one, db, view, load } = await twoNodes(400);
    const names = [...Array.from({ length: 60 }, (_, index) => `üser ${index}`), 'bob'];
    const keys = Array.from({ length: 150 }, (_, index) => 151 - index);
    db.readable.clear();
    await one.changed({ names, keys });
    await expect(one.signOut({ name: 'x'.repeat(400) })).rejects.toEqual(misuse(/400 bytes/));
    await settle(1000);
    const pairs = net.sent
      .map((text) => JSON.parse(text))
      .flatMap(({ names = [], keys }) => names.flatMap((name) => keys.map((key) => name + -key)));
    expect(pairs.sort()).toEqual(names.flatMap((name) => keys.map((key) => name + -key)).sort());
    expect(view.values).toEqual([{ type: 'remove', key: 2 }]);
    expect(load.mock.calls.filter(([{ keys }]) => !keys)).toHaveLength(1);
  });

  // What 0.3.0 sends for these calls, and therefore reads.
  const MESSAGES_OF_0_3_0 = [
    '{"v":1,"type":"heartbeat","beat":1,"from":"x","count":0}',
    '{"v":1,"type":"changed","names":["bob"],"keys":[1,"a",{"bigint":"2"}],"from":"x","count":1}',
    '{"v":1,"type":"changed","from":"x","count":2}',
    '{"v":1,"type":"refresh","name":"bob","from":"x","count":3}',
    '{"v":1,"type":"signOut","session":"b1","from":"x","count":4}',
  ];

  it('writes the messages of 0.3.0, which hold nothing of the user but a name', async () => {
    net = network();
    const bus = await net.join();
    await bus.changed({ names: ['bob'], keys: [1, 'a', 2n] });
    await bus.changed();
    await bus.refresh({ name: 'bob' });
    await bus.signOut({ session: 'b1' });
    expect(net.sent.map((text) => text.replace(/"from":"[^"]+"/, '"from":"x"'))).toEqual(
      MESSAGES_OF_0_3_0,
    );
  });

  it('reads the messages of 0.3.0, and ignores a key that it does not know', async () => {
    const { db, bob, view, load } = await twoNodes();
    const receive = (text) => (net.inject(text), settle(10));
    await receive(MESSAGES_OF_0_3_0[0].replace('}', ',"added":true}'));
    for (const text of MESSAGES_OF_0_3_0.slice(1, 3)) await receive(text);
    expect(load.mock.calls.map(([{ keys }]) => keys)).toEqual([undefined, [1, 'a', 2n], undefined]);
    db.sessions.set('b1', user('bob', ['NEW']));
    await receive(MESSAGES_OF_0_3_0[3]);
    expect(bob.authorities).toEqual(['ROLE_NEW']);
    await receive(MESSAGES_OF_0_3_0[4]);
    expect(statusOf(view)).toBe(401);
  });
});

describe('a session', () => {
  useVirtualTime();
  let bus;
  beforeEach(async () => void (bus = await createAccessBus()));
  afterEach(() => bus.close());
  const watch = (authentication, rule = permitAll) =>
    kinds[0].consume(NEVER.pipe(kinds[0].whileAuthorized(rule, { authentication })));
  const slowly = (ms, find) => () => {
    const found = find();
    return new Promise((resolve) => setTimeout(resolve, ms, found));
  };

  it("is looked up at every call, as nobody in the caller's context, and all get one user", async () => {
    const tenant = new AsyncLocalStorage();
    const lookUp = vi.fn(async () => user(`${currentAuthentication().name} ${tenant.getStore()}`));
    const ask = () =>
      tenant.run('acme', () => runWith(user('eve'), () => bus.session('a', lookUp)));
    const [first, second] = [await ask(), await ask()];
    await bus.refresh({ session: 'a' });
    expect([first === second, first.name, statusOf(watch(first))]).toEqual([
      true,
      'anonymous acme',
      'open',
    ]);
    expect(lookUp).toHaveBeenCalledTimes(3);
  });

  it('signs nobody in once it is deleted from its store, and that ends its streams', async () => {
    const stream = watch(await bus.session('a', () => user('ann')));
    expect(await bus.session('a', () => undefined)).toBe(anonymous);
    expect(statusOf(stream)).toBe(401);
  });

  it.each([
    ['loses a role', user('ann', ['OLD']), user('ann', ['NEW'])],
    ['is deleted', user('ann', ['OLD']), undefined],
    ['is created', undefined, user('ann', ['NEW'])],
    ['goes to another user', user('eve', ['OLD']), user('ann', ['NEW'])],
  ])('is not set back by an older, slower look-up when it %s', async (_, before, after) => {
    let stored = before;
    const older = bus.session(
      'a',
      slowly(100, () => stored),
    );
    stored = after;
    const newer = await bus.session('a', () => stored);
    await settle(200);
    expect(newer.authorities).toEqual((after ?? anonymous).authorities);
    expect(await older).toBe(before?.name === after?.name ? newer : anonymous);
  });

  it('never gives one user the object of another who had its id', async () => {
    const stream = watch(await bus.session('a', () => user('ann')));
    expect([(await bus.session('a', () => user('bob'))).name, statusOf(stream)]).toEqual([
      'bob',
      401,
    ]);
  });

  it("keeps its streams when one call's look-up fails, and does not use that look-up again", async () => {
    const stream = watch(await bus.session('a', () => user('ann')));
    await expect(bus.session('a', () => Promise.reject(new Error('down')))).rejects.toThrow('down');
    await bus.refresh({ name: 'ann' });
    expect(statusOf(stream)).toBe('open');
  });

  it('follows a sliding expiry without asking a rule again, and an earlier one too', async () => {
    const until = (ms) => () => createAuthentication({ name: 'ann', expiresAt: Date.now() + ms });
    const rule = vi.fn(() => true);
    const stream = watch(await bus.session('a', until(1000)), rule);
    await settle(900);
    await bus.session('a', until(1000));
    await settle(999);
    expect([statusOf(stream), rule.mock.calls.length]).toEqual(['open', 1]);
    await settle(1);
    expect(statusOf(stream)).toBe(401);
    const next = watch(await bus.session('a', until(1000)));
    await bus.session('a', until(10));
    await settle(10);
    expect(statusOf(next)).toBe(401);
  });

  it("is refreshed, and opened, while another user's refreshes come faster than their look-ups", async () => {
    let roles = ['ADMIN'];
    const open = (id, name) =>
      bus.session(
        id,
        slowly(150, () => user(name, roles)),
      );
    const bobs = Array.from({ length: 40 }, (_, id) => open(`${id}`, 'bob'));
    const ann = open('a', 'ann');
    await settle(150);
    const flood = setInterval(() => void bus.refresh({ name: 'bob' }), 100);
    await settle(1000);
    roles = [];
    const done = vi.fn();
    for (const call of [
      bus.refresh({ name: 'ann' }),
      bus.refresh({ name: 'bob' }),
      open('b', 'bob'),
    ])
      void call.then(done);
    await settle(1000);
    clearInterval(flood);
    expect([(await ann).authorities, (await bobs[0]).authorities]).toEqual([[], []]);
    expect(done).toHaveBeenCalledTimes(3);
    await settle(1000);
  });

  it('is refreshed ahead of those without streams, and a new call waits for none of them', async () => {
    const hangsLater = () => vi.fn(() => deferred().promise).mockReturnValueOnce(user('ann'));
    const held = [];
    for (let id = 0; id < 40; id++) held.push(await bus.session(`${id}`, hangsLater()));
    const stream = watch(await bus.session('a', vi.fn().mockReturnValueOnce(user('ann'))));
    const opening = bus.session('b', () => user('ann'));
    void bus.refresh({ name: 'ann' });
    await settle();
    expect([statusOf(stream), (await opening).name]).toEqual([401, held[0].name]);
    await settle(20_000);
  });

  it('is refused if the bus closes during its look-up', async () => {
    const found = deferred();
    const held = bus.session('a', () => found.promise);
    await bus.close();
    found.resolve(user('ann'));
    await expect(held).rejects.toMatchObject({ status: 503 });
  });

  it.each([{ session: 'a' }, { name: 'ann' }])(
    'misses no sign-out or refresh of %j during its look-up',
    async (which) => {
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

  it('is looked up again with the function of its newest call', async () => {
    const held = await bus.session('a', () => user('ann', ['OLD']));
    await bus.session('a', vi.fn(() => user('ann', ['NEW'])).mockReturnValueOnce(user('ann')));
    await bus.refresh({ session: 'a' });
    expect(held.authorities).toEqual(['ROLE_NEW']);
  });

  it('is not kept if there is no user, if the look-up fails, or once it has expired', async () => {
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
    for (const call of [
      bus.signOut({}),
      bus.signOut({ session: undefined }),
      bus.refresh({ name: 'a', session: 'b' }),
      bus.changed({ names: 'bob' }),
      bus.changed({ name: 'bob' }),
      bus.session('', () => null),
      createAccessBus({ caches: [permitAll] }),
      createAccessBus({ maxAgeMs: Infinity }),
    ]) {
      await expect(call).rejects.toEqual(misuse(/./));
    }
    await expect(bus.session('a', () => null, { signal: AbortSignal.abort() })).rejects.toEqual(
      misuse(/Write bus\.session\(id, lookUp\)/),
    );
    const opening = createAccessBus({ broker: { connect: () => deferred().promise } }).catch(
      (error) => error,
    );
    await settle(2250);
    expect(await opening).toMatchObject({ status: 503 });
  });
});
