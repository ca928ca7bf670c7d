import { EventEmitter, on } from 'node:events';
import { Readable } from 'node:stream';
import { from as ixFrom, toArray } from 'ix/asynciterable';
import mongoose from 'mongoose';
import {
  defer,
  from as observe,
  NEVER,
  range as count,
  Subject,
  switchAll,
  take,
  throwError,
} from 'rxjs';
import {
  cached,
  createAuthentication,
  currentAuthentication,
  hasFactor,
  liveAuthentication,
  permitAll,
  recheckKeys,
  runWith,
  secure,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { conditionOf, toMongo, where } from 'stream-authz/query';
import * as rx from 'stream-authz/rxjs';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { Query } from 'mingo';
import { expect, it, vi } from 'vitest';
import { audit } from '../../support/engines.js';
import {
  captureWarnings,
  deferred,
  failedAfter,
  forBothKinds,
  heavy,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const key = ({ id }) => id;
const set = (value, id = value.id) => ({ type: 'set', key: id, value });
const remove = (id) => ({ type: 'remove', key: id });
const READY = { type: 'ready' };
const RESET = { type: 'reset' };
const rowsUpTo = (length) => range(length).map((id) => ({ id }));

forBothKinds('liveView', (kind) => {
  const { source, consume, liveView, from, run } = kind;
  const { preAuthorize, whileAuthorized } = kind;
  /** Opens a view. `next` gives the events since it was last called. */
  function open(rule, options = {}, user = alice) {
    const changes = source();
    const recheck = new Subject();
    const view = runWith(user, () =>
      consume(liveView(rule, { key, recheck, reset: false, ...options })(changes.stream)),
    );
    const next = async (ms = 20) => (await settle(ms), view.values.splice(0));
    return { changes, recheck, view, next, again: (ms) => (recheck.next(), next(ms)) };
  }

  const rows = rowsUpTo(3);
  it.each(
    Object.entries({
      'an array': () => rows,
      'a Set': () => new Set(rows),
      'a Map': () => new Map(rows.map((row) => [row.id, row])),
      'an iterator': () => rows.values(),
      'a Promise': async () => rows,
      'a lazy thenable': () => ({ then: (resolve) => resolve(rows) }),
      'an Observable': () => observe(rows),
      'a promised Node stream': async () => Readable.from(rows),
      'a generator': async function* () {
        yield* rows;
      },
    }),
  )('loads from %s', async (_, load) => {
    const { next, again } = open(({ id }) => id !== 1, { load });
    expect(await next()).toEqual([set(rows[0]), set(rows[2]), READY]);
    expect(await again()).toEqual([]);
  });

  it('subscribes to the changes before it loads', async () => {
    const opened = [];
    const changes = source();
    consume(
      liveView(permitAll, { key, load: () => (opened.push(changes.opened), []) })(changes.stream),
    );
    await settle();
    expect(opened).toEqual([1]);
  });

  /** The changes that an async function resolves to. */
  const promised = (connect) =>
    kind.name === 'rxjs'
      ? defer(connect).pipe(switchAll())
      : {
          async *[Symbol.asyncIterator]() {
            yield* await connect();
          },
        };

  it.each([() => false, async () => false])(
    'gives no row if the secured function behind its changes is denied: %#',
    async (rule) => {
      const connect = secure(async () => source().stream, { preAuthorize: rule });
      const view = await run(liveView(permitAll, { key, load: () => rows })(promised(connect)), 20);
      expect([view.values, view.errors]).toMatchObject([[], [{ status: 401 }]]);
    },
  );

  it('loads only when the checks ahead of it have granted, and so subscribed', async () => {
    const [changes, answer, opened] = [source(), deferred(), []];
    const gated = preAuthorize(permitAll)(preAuthorize(() => answer.promise)(changes.stream));
    const load = () => (opened.push(changes.opened), [{ id: 1 }]);
    const view = consume(liveView(permitAll, { key, load })(gated));
    await settle(50);
    expect(opened).toEqual([]);
    answer.resolve(true);
    await settle();
    expect([opened, view.values]).toEqual([[1], [RESET, set({ id: 1 }), READY]]);
  });

  it.each([
    [preAuthorize, {}],
    [preAuthorize, { onDenied: () => ({ id: 'hidden' }) }],
    [whileAuthorized, {}],
  ])('never loads behind a denial: %#', async (gate, options) => {
    const load = vi.fn(() => rows);
    const gated = gate(async () => false, options)(source().stream);
    const view = await run(
      liveView(({ id }) => id !== 'hidden', { key, load, reset: false })(gated),
      500,
    );
    expect([view.values, view.errors, load.mock.calls]).toMatchObject([[], [{ status: 401 }], []]);
  });

  it.each([() => rows.values(), () => Readable.from(rows), () => ixFrom(Readable.from(rows))])(
    'refuses a load that gives one iterator twice: %#',
    async (make) => {
      const given = make();
      const { view, next, again } = open(permitAll, { load: () => given });
      expect(await next()).toHaveLength(4);
      expect([await again(), view.errors]).toEqual([[], [misuse(/read before/)]]);
    },
  );

  it('refuses to split one iterator of signals between two views', async () => {
    const recheck = on(new EventEmitter(), 'signal');
    const views = [0, 1].map(() => open(permitAll, { recheck }));
    await settle();
    expect(views.map(({ view }) => view.errors)).toMatchObject([
      [],
      [{ cause: misuse(/already read/) }],
    ]);
  });

  it('lets a change that was there at the start win too', async () => {
    const view = liveView(permitAll, { key, load: () => [{ id: 1, v: 1 }, { id: 2 }] });
    const { values, completed } = await run(view(from([{ id: 1, v: 2 }])));
    expect([values, completed]).toEqual([[RESET, set({ id: 1, v: 2 }), set({ id: 2 }), READY], 1]);
  });

  heavy.each([true, false])('rechecks 10,000 entities in 100 calls (load: %s)', async (loads) => {
    const all = rowsUpTo(10_000);
    let hidden = -1;
    const backend = scriptedAuthorizer({ allow: ({ id }) => id !== hidden, latencyMs: 5 });
    const { changes, next, again } = open(backend.bulk(), loads ? { load: () => all } : {});
    await next();
    if (!loads) changes.emit(...all);
    await next(500);
    const before = backend.calls.length;
    hidden = 77;
    expect(await again(500)).toEqual([remove(77)]);
    expect(backend.calls.length - before).toBe(100);
  });

  it('removes all that a load lacks, though another load follows at once', async () => {
    const loads = [rowsUpTo(5), [{ id: 4 }], [{ id: 4 }]];
    const rule = scriptedAuthorizer({ allow: () => true, latencyMs: 2 }).each;
    const { recheck, next, again } = open(rule, { load: () => loads.shift(), maxPending: 4 });
    await next();
    recheck.next();
    expect([await again(), loads]).toEqual([range(4).map(remove), []]);
  });

  it('asks no field rule about an entity that is denied', async () => {
    const id = vi.fn(() => true);
    const { next } = open(() => false, { load: () => rows, fields: { id } });
    expect([await next(), id.mock.calls]).toEqual([[READY], []]);
  });

  it('narrows its load by the rule, as the viewer, whoever signals', async () => {
    const table = [
      { id: 1, owner: 'alice' },
      { id: 2, owner: 'bob' },
    ];
    const rule = where(({ name }) => ({ owner: name }));
    const read = [];
    const load = async ({ authentication }) => {
      const found = new Query(toMongo(await conditionOf(rule))).find(table).all();
      read.push([authentication.name, currentAuthentication().name, found.map(key)]);
      return found;
    };
    const keyOf = vi.fn((row) => (read.push(currentAuthentication().name), row.id));
    const { changes, recheck, next } = open(rule, { load, key: keyOf });
    expect(await next()).toEqual([set(table[0]), READY]);
    read.length = 0;
    runWith(bob, () => recheck.next());
    await next();
    runWith(bob, () => changes.emit(table[1]));
    expect(await next()).toEqual([]);
    expect(read).toEqual([['alice', 'alice', [1]], 'alice', 'alice']);
  });

  it('shares calls between viewers, and asks a cached rule again about the rechecked keys', async () => {
    const denied = new Set();
    const backend = scriptedAuthorizer({
      allow: (row, { name }) => !denied.has(`${name}${row.id}`),
    });
    const rule = cached(backend.sharedBulk(), { key, ttlMs: 60_000, max: 100 });
    const views = [alice, bob].map((user) => open(rule, { load: () => rows }, user));
    for (const { next } of views) expect(await next()).toHaveLength(4);
    denied.add('bob1');
    for (const { recheck } of views) recheck.next(recheckKeys([1]));
    expect([await views[0].next(), await views[1].next()]).toEqual([[], [remove(1)]]);
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual([6, 2]);
  });

  const Note = new mongoose.Mongoose().model(
    'Note',
    new mongoose.Schema({ text: String }, { _id: false }),
  );
  class Row {
    constructor(readonly text) {}
  }
  it.each([
    ['key order', (n) => (n ? { a: 1, b: [2] } : { b: [2], a: 1 }), { a: 1, b: [3] }],
    ['dates', () => new Date(5), new Date(6)],
    ['bigints', () => 5n, 5],
    ['texts', () => ['a,b'], ['a', 'b']],
    ['Maps', () => new Map([[1, new Set([2])]]), new Map([[1, new Set([3])]])],
    ['Buffers', () => Buffer.from('a'), Buffer.from('b')],
    ['instances', () => new Row('a'), new Row('b')],
    ['Mongoose documents', () => new Note({ text: 'a' }), new Note({ text: 'b' })],
  ])('tells equal data from changed data: %s', async (_, same, other) => {
    const versions = [same(0), same(1), other];
    const { next, again } = open(permitAll, { load: () => [{ id: 1, data: versions.shift() }] });
    await next();
    expect([await again(), await again()]).toEqual([[], [set({ id: 1, data: other })]]);
  });

  it('sends again what was changed in place, or cannot be compared', async () => {
    class Private {
      id = 2;
      #text = 'a';
      get text() {
        return this.#text;
      }
    }
    const all = [{ id: 1, text: 'a' }, new Private(), { id: 3 }, { id: 4, data: new WeakRef({}) }];
    all[2].self = all[2];
    const { next, again } = open(permitAll, { load: () => all });
    await next();
    all[0].text = 'b';
    expect((await again()).map((event) => event.key)).toEqual([1, 2, 3, 4]);
  });

  it('compares by equals, if that is given', async () => {
    const versions = [1, 1, 2].map((version, readAt) => ({ id: 1, version, readAt }));
    const equals = (sent, loaded) => sent.version === loaded.version;
    const { next, again } = open(permitAll, { equals, load: () => versions.splice(0, 1) });
    await next();
    expect([await again(), await again()]).toEqual([[], [set({ id: 1, version: 2, readAt: 2 })]]);
  });

  it.each([true, false])('takes a field back, and gives it again (load: %s)', async (loads) => {
    const row = { id: 1, salary: 9, other: 0 };
    let granted = true;
    const salary = scriptedAuthorizer({ allow: () => granted }).bulk();
    const options = { fields: { id: true, salary }, load: loads ? () => [row] : undefined };
    const { changes, next, again } = open(permitAll, options);
    await next();
    changes.emit(row);
    expect(await next()).toStrictEqual([set({ id: 1, salary: 9 })]);
    expect(await again()).toEqual([]);
    granted = false;
    expect(await again()).toStrictEqual([set({ id: 1 })]);
    granted = true;
    expect(await again()).toStrictEqual([set({ id: 1, salary: 9 })]);
  });

  it("takes 7 and '7' for one entity, by the key that the client knows", async () => {
    const { changes, next } = open(permitAll, {
      load: () => [{ id: '7' }],
      isDeleted: (c) => c.gone,
    });
    await next();
    changes.emit({ id: 7 }, { id: 7n, gone: true });
    expect(await next()).toEqual([set({ id: 7 }, '7'), remove('7')]);
  });

  it('takes everything back when a factor ages out', async () => {
    const user = createAuthentication({ name: 'ann', factors: { otp: Date.now() } });
    const { next, view } = open(
      hasFactor('otp', { withinMs: 100 }),
      { load: () => [{ id: 1 }] },
      user,
    );
    expect([await next(99), await next(1)]).toEqual([[set({ id: 1 }), READY], [remove(1)]]);
    await view.cancel();
  });

  it('does so again after a step-up', async () => {
    const proved = () => createAuthentication({ name: 'ann', factors: { otp: Date.now() } });
    const user = liveAuthentication(proved());
    const { next, view } = open(
      hasFactor('otp', { withinMs: 100 }),
      { load: () => [{ id: 1 }] },
      user,
    );
    await next(150);
    user.update(proved());
    expect([await next(99), await next(1)]).toEqual([[set({ id: 1 })], [remove(1)]]);
    await view.cancel();
  });

  it("takes back an entity whose check fails under 'drop', and ends otherwise", async () => {
    const warnings = captureWarnings();
    let answer = true;
    const views = ['drop', 'fail'].map((onError) =>
      open(() => answer, { onError, load: () => [{ id: 1 }] }),
    );
    for (const { next } of views) await next();
    answer = new Error('down');
    expect([await views[0].again(), warnings.length]).toEqual([[remove(1)], 1]);
    await views[1].again();
    expect([views[1].view, views[1].changes.closed]).toMatchObject([
      failedAfter([], 'RULE_FAILED'),
      1,
    ]);
  });

  it('audits the entity, and no deletion or mark', async () => {
    const events = audit({ details: true, grants: true });
    const { changes, next } = open(({ id }) => id === 0, {
      load: () => rowsUpTo(2),
      isDeleted: (c) => c.gone,
    });
    await next();
    changes.emit({ id: 0, gone: true });
    await next();
    expect(events).toMatchObject([
      { type: 'granted', check: 'liveView', user: 'alice', subject: { id: 0 } },
      { type: 'denied', check: 'liveView', subject: { id: 1 } },
    ]);
  });

  it('limits what is visible, not counting what is hidden or on its way out', async () => {
    let first = 0;
    const load = () => rowsUpTo(50);
    const { changes, view, next, again } = open(
      ({ id }) => id >= first && (id < first + 2 || id > 90),
      { load, maxEntities: 2 },
    );
    await next();
    first = 10;
    expect(await again()).toHaveLength(4);
    changes.emit({ id: 99 });
    await settle();
    expect(view).toMatchObject(
      failedAfter([], 'BACKLOG_FULL', { message: expect.stringMatching(/maxEntities/) }),
    );
  });

  heavy('reads a long load no faster than it is judged', async () => {
    let read = 0;
    const load = async function* () {
      for (;;) yield { id: read++ };
    };
    const { view, next } = open(scriptedAuthorizer({ allow: [], latencyMs: 1000 }).bulk(), {
      load,
    });
    await next();
    expect(read).toBeLessThan(2600);
    await view.cancel();
  });

  it('takes a collection that is larger than maxPending', async () => {
    const { next } = open(async ({ id }) => id === 99, {
      load: () => rowsUpTo(100),
      maxPending: 10,
    });
    expect(await next()).toEqual([set({ id: 99 }), READY]);
  });

  const failure = new Error('down');
  it.each([
    [{ load: () => Promise.reject(failure) }, failure],
    [{ load: () => throwError(() => failure) }, failure],
    [{ load: () => undefined }, misuse(/load's result: got undefined/)],
    [{ load: async () => ({ rows }) }, misuse(/load's result: got an object/)],
    [{ load: () => [{ id: {} }] }, misuse(/key's result: got an object/)],
    [{ load: () => [{ id: NaN }] }, misuse(/key's result: got NaN/)],
    [
      { load: () => rows, isDeleted: async () => false },
      misuse(/isDeleted's result: got a Promise/),
    ],
    [{ recheck: throwError(() => failure) }, expect.objectContaining({ code: 'RECHECK_FAILED' })],
    [{ load: () => NEVER, timeoutMs: 5 }, expect.objectContaining({ code: 'TIMEOUT' })],
  ])('ends and lets go on a fault: %o', async (options, error) => {
    const { changes, recheck, view, next } = open(permitAll, { onError: 'drop', ...options });
    expect([await next(), view.errors]).toEqual([[], [error]]);
    expect([changes.opened - changes.closed, recheck.observed]).toEqual([0, false]);
  });

  it('frees the changes, the signals and the load when it is cancelled', async () => {
    const late = deferred();
    let signal;
    const load = (context) => (({ signal } = context), late.promise);
    const { changes, recheck, view, next } = open(permitAll, { load });
    await next();
    await view.cancel();
    const stream = Readable.from(rows);
    late.resolve(stream);
    await settle();
    expect([changes.closed, recheck.observed, signal.aborted, stream.destroyed]).toEqual([
      1,
      false,
      true,
      true,
    ]);
  });

  it('stops listening when the changes end', async () => {
    const { changes, recheck, view, next } = open(permitAll);
    await next();
    changes.complete();
    expect([await next(), view.completed, recheck.observed]).toEqual([[], 1, false]);
  });

  it('refuses options that it cannot use', () => {
    for (const [options, pattern] of [
      [undefined, /key: got undefined/],
      [{ key: 'id' }, /key: got a string/],
      [{ key, load: [] }, /load: got an array/],
      [{ key, recheck: () => 1 }, /recheck/],
      [{ key, each: true }, /each: got true.*only false/],
      [{ key, maxEntities: 0 }, /maxEntities/],
      [{ key, fields: { id: 1 } }, /fields id/],
      [{ key, fields: { id: true }, equals: () => true }, /equals.*lost field/],
    ]) {
      expect(() => liveView(permitAll, options)).toThrow(misuse(pattern));
    }
  });
});

it('stops a synchronous Observable of changes', () => {
  const seen = vi.fn((id) => id);
  count(0, 1e9)
    .pipe(rx.liveView(permitAll, { key: seen }), take(4))
    .subscribe();
  expect(seen).toHaveBeenCalledTimes(2);
});

it('bounds what an Observable changes or loads during one load', async () => {
  const changes = new Subject();
  const errors = [];
  for (const load of [() => NEVER, () => count(0, 100)]) {
    const view = rx.liveView(load() === NEVER ? () => false : async () => false, {
      key: (id) => id,
      load,
      maxPending: 10,
    });
    changes.pipe(view, take(2)).subscribe({ error: ({ message }) => errors.push(message) });
    for (const id of range(11)) changes.next(id);
  }
  await settle();
  expect(errors).toEqual([
    expect.stringMatching(/10 entities changed during one load/),
    expect.stringMatching(/load has more than 10/),
  ]);
});

it('reads an async iterable of changes no faster than its consumer', async () => {
  let read = 0;
  const changes = async function* () {
    for (;;) yield { id: read++ % 5 };
  };
  const iterator = ix.liveView(permitAll, { key })(changes())[Symbol.asyncIterator]();
  await iterator.next();
  await settle();
  await iterator.return();
  expect(read).toBeLessThan(1010);
});

it('refuses to split one iterator of changes between two views', async () => {
  const changes = on(new EventEmitter(), 'change');
  const [first, second] = [0, 1].map(() => ix.liveView(permitAll, { key })(changes));
  void first.next();
  await expect(second.next()).rejects.toEqual(misuse(/source: got an iterable that another/));
  await first.return();
});

it.each([ix.liveView, ix.whileAuthorized])(
  'frees the signals of a stream that never starts: %#',
  async (operator) => {
    const emitter = new EventEmitter();
    const options = {
      key: operator === ix.liveView ? key : undefined,
      recheck: on(emitter, 'signal'),
    };
    const stream = ix.preAuthorize(() => false)(
      operator(permitAll, options)(on(emitter, 'change')),
    );
    await expect(stream.next()).rejects.toMatchObject({ status: 401 });
    expect([emitter.listenerCount('signal'), emitter.listenerCount('change')]).toEqual([0, 0]);
  },
);

heavy(
  'has an async iterable of changes wait for a load once 10,000 keys have changed',
  async () => {
    let read = 0;
    const changes = async function* () {
      while (read < 30_000) yield { id: read++ };
    };
    const loaded = deferred();
    const events = toArray(
      ix.liveView(() => false, { key, load: () => loaded.promise })(changes()),
    );
    await settle();
    expect(read).toBe(10_000);
    loaded.resolve([]);
    expect([await events, read]).toEqual([[RESET, READY], 30_000]);
  },
);
