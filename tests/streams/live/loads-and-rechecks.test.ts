// What a live view needs with many viewers: reset, the load queue, rechecks by key, and bad changes.
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { EMPTY, Subject } from 'rxjs';
import {
  allOf,
  bulk,
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  loadQueue,
  permitAll,
  recheckKeys,
} from 'stream-authz';
import { expect, it, vi } from 'vitest';
import { audit } from '../../support/engines.js';
import {
  captureWarnings,
  deferred,
  forBothKinds,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';
import { runs } from '../../support/properties.js';

const key = ({ id }) => id;
const later = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
const brief = ({ values }) =>
  values.map(({ type, key }) => (key === undefined ? type : `${type} ${key}`));

forBothKinds('liveView', ({ name, source, create, consume, liveView, whileAuthorized }) => {
  const open = (rule, options, changes = source().stream) =>
    consume(liveView(rule, { key, reset: false, ...options })(changes));

  it('starts with reset, ahead of a replayed change, and never sends it again', async () => {
    const recheck = new Subject();
    const replaying = () => create((observer) => (observer.next({ id: 2 }), () => undefined));
    const views = [async () => [{ id: 1 }, { id: 2 }], undefined].map((load) =>
      open(permitAll, { load, recheck, reset: undefined }, replaying()),
    );
    await settle();
    recheck.next();
    await settle();
    expect(views.map(brief)).toEqual([
      ['reset', 'set 2', 'set 1', 'ready'],
      ['reset', 'ready', 'set 2'],
    ]);
    for (const view of views) await view.cancel();
  });

  it('runs queued loads in order, each in its own context, with no timeout and none for a dead view', async () => {
    const [queue, tenant, started] = [loadQueue({ concurrency: 2 }), new AsyncLocalStorage(), []];
    const load = () => {
      started.push([currentAuthentication().name, tenant.getStore(), queue.running]);
      return later(80, []);
    };
    const views = range(10).map((id) =>
      tenant.run(id, () =>
        open(permitAll, {
          load,
          queue,
          timeoutMs: 100,
          authentication: createAuthentication({ name: `user${id}` }),
        }),
      ),
    );
    await settle();
    await views[4].cancel();
    expect([queue.running, queue.waiting]).toEqual([2, 7]);
    for (let round = 0; round < 5; round++) await settle(80);
    expect(started.map(([user, id]) => [user, id])).toEqual(
      [0, 1, 2, 3, 5, 6, 7, 8, 9].map((id) => [`user${id}`, id]),
    );
    expect(Math.max(...started.map(([, , running]) => running))).toBe(2);
    expect(views.flatMap(brief)).toEqual(Array(9).fill('ready'));
    for (const view of views) await view.cancel();
  });

  it('frees the turn of a load that fails, times out or is cancelled, and names the queue to others', async () => {
    audit();
    const [queue, never] = [loadQueue({ concurrency: 1 }), () => deferred().promise];
    const [failing, stalled, cancelled, last] = [
      () => Promise.reject(new Error('down')),
      never,
      never,
      () => [],
    ].map((load) => open(permitAll, { load, queue, timeoutMs: 100 }));
    const unqueued = open(permitAll, { load: never, timeoutMs: 100 });
    await settle();
    await settle(100);
    await cancelled.cancel();
    await settle();
    expect([failing.errors[0].message, brief(last), queue.running]).toEqual(['down', ['ready'], 0]);
    expect(
      [stalled, unqueued].map(({ errors }) => errors[0].message.includes('loadQueue')),
    ).toEqual([false, true]);
    await last.cancel();
  });

  async function* endless() {
    for (let id = 0; ; id++) yield { id };
  }

  it.runIf(name === 'ix').each([
    ['nothing', Infinity, permitAll],
    ['slowly', 10, permitAll],
    ['slowly, behind a rule that is always busy', 10, () => later(15, true)],
  ])('holds no turn for a load whose client reads %s', async (_, pauseMs, rule) => {
    const queue = loadQueue({ concurrency: 1 });
    const view = liveView(rule, { key, load: endless, queue })(source().stream);
    const slow = view[Symbol.asyncIterator]();
    const read = async () => {
      while (!(await slow.next()).done && pauseMs < Infinity) await later(pauseMs);
    };
    void read();
    await settle();
    const next = open(permitAll, { load: () => [], queue });
    await settle(50);
    expect([brief(next), queue.running]).toEqual([['ready'], 0]);
    await Promise.all([slow.return(), next.cancel(), settle(20)]);
  });

  it('keeps the turn of a load that waits for its rule', async () => {
    const queue = loadQueue({ concurrency: 1 });
    const views = [endless, () => []].map((load) => open(() => later(10, true), { load, queue }));
    await settle(100);
    expect([views[0].values.length > 0, queue.running, queue.waiting]).toEqual([true, 1, 1]);
    for (const view of views) await view.cancel();
    await settle(10);
  });

  it('runs a recheck before the first loads that wait, if its client has anything', async () => {
    const [queue, recheck, order] = [loadQueue({ concurrency: 1 }), new Subject(), []];
    const changes = source();
    const view = (label, options?, stream?) =>
      open(
        permitAll,
        { queue, load: () => (order.push(label), later(10, [])), ...options },
        stream,
      );
    const views = [view('loaded', { recheck })];
    await settle(20);
    views.push(view('running'), view('new'), view('empty', { recheck }));
    views.push(view('changed', { recheck }, changes.stream));
    await settle();
    changes.emit({ id: 1 });
    await settle();
    recheck.next();
    await settle(100);
    expect(order).toEqual(['loaded', 'running', 'loaded', 'changed', 'new', 'empty']);
    expect(brief(views[4])).toEqual(['set 1', 'ready', 'remove 1']);
    for (const each of views) await each.cancel();
  });

  it.each([undefined, { id: true, tags: true, at: true }])(
    'knows what each viewer has of one object that is modified and emitted again: %j',
    async (fields) => {
      const doc = { id: 1, tags: ['a'], at: new Date(0) };
      const [feeds, recheck] = [[source(), source()], new Subject()];
      let rows = [];
      const options = { load: () => rows, recheck, fields };
      const views = feeds.map(({ stream }) => open(permitAll, options, stream));
      await settle();
      const edits = [() => doc.tags.push('b'), () => doc.at.setTime(1), () => doc.tags.pop()];
      for (const edit of edits) {
        feeds[0].emit(doc);
        await settle();
        edit();
        feeds[1].emit(doc);
        await settle();
        for (const view of views) view.values.length = 0;
        rows = [structuredClone(doc)];
        recheck.next();
        await settle();
        expect(views.map(brief)).toEqual([['set 1'], []]);
      }
      for (const view of views) await view.cancel();
    },
  );

  it('rechecks only the named entities, and merges the signals that wait', async () => {
    const [recheck, hidden, asked] = [new Subject(), new Set([4]), []];
    let ids = range(5);
    const load = vi.fn(() =>
      later(
        10,
        ids.map((id) => ({ id })),
      ),
    );
    const view = open(({ id }) => (asked.push(id), !hidden.has(id)), { load, recheck });
    await settle();
    await settle(10);
    [asked.length, view.values.length, ids] = [0, 0, [0, 1, 3, 4]];
    hidden.add(0).add(1).delete(4);
    for (const keys of [[], ['1'], [2], [4n, 2]]) recheck.next(recheckKeys(keys));
    await settle(10);
    await settle(10);
    expect([asked, brief(view)]).toEqual([
      [1, 4],
      ['remove 1', 'set 4', 'remove 2'],
    ]);
    for (const value of [recheckKeys([3]), recheckKeys([3]), { keys: [3] }]) recheck.next(value);
    await settle(10);
    await settle(10);
    expect(load.mock.calls.map(([{ keys }]) => keys)).toEqual([
      undefined,
      ['1'],
      [2, 4n],
      [3],
      undefined,
    ]);
    expect(brief(view).at(-1)).toBe('remove 0');
    await view.cancel();
  });

  it('leaves each client with what is granted, whatever comes while its loads wait in a queue', async () => {
    const step = fc.tuple(
      fc.constantFrom('write', 'delete', 'toggle', 'toggle all', 'wait'),
      fc.nat(3),
      fc.nat(25),
    );
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 25, size: 'max' }),
      async (steps) => {
        const [changes, recheck, queue] = [source(), new Subject(), loadQueue({ concurrency: 1 })];
        const [table, hidden] = [
          new Map(range(3).map((id) => [id, { id, version: 0 }])),
          new Set(),
        ];
        const load = ({ keys }) =>
          later(
            10,
            [...table.values()].filter(({ id }) => keys?.includes(id) ?? true),
          );
        const options = { load, recheck, queue, isDeleted: (change) => change.deleted === true };
        const views = range(3).map(() =>
          open(({ id }) => later(3, !hidden.has(id)), options, changes.stream),
        );
        await settle();
        for (const [index, [action, id, ms]] of steps.entries()) {
          if (action === 'wait') await settle(ms);
          else if (action === 'write')
            changes.emit(table.set(id, { id, version: index + 1 }).get(id));
          else if (action === 'delete') changes.emit({ id, deleted: table.delete(id) || true });
          else {
            if (!hidden.delete(id)) hidden.add(id);
            recheck.next(action === 'toggle' ? recheckKeys([id]) : undefined);
          }
        }
        for (let round = 0; round < 15; round++) await settle(15);
        for (const view of views) {
          const copy = new Map();
          for (const { type, key, value } of view.values) {
            if (type === 'set') copy.set(key, value);
            else copy.delete(key);
          }
          expect(copy).toEqual(new Map([...table].filter(([id]) => !hidden.has(id))));
          await view.cancel();
        }
      },
    );
    await fc.assert(property, runs(100));
  });

  it.each([{}, null, { id: { $oid: '1' } }])(
    "loads again under 'drop' for the change %j, which has no key",
    async (change) => {
      const [warnings, changes] = [captureWarnings(), source()];
      let rows = [{ id: 1 }];
      const [dropping, failing, unloaded] = [
        { onError: 'drop', load: () => rows },
        { load: () => rows },
        { onError: 'drop' },
      ].map((options) => open(permitAll, options, changes.stream));
      await settle();
      rows = [];
      changes.emit(change);
      await settle();
      changes.emit({ id: 2 });
      await settle();
      expect([brief(dropping), dropping.errors, warnings.length]).toEqual([
        ['set 1', 'ready', 'remove 1', 'set 2'],
        [],
        1,
      ]);
      expect([failing.errors.length, unloaded.errors.length]).toEqual([1, 1]);
      await dropping.cancel();
    },
  );

  it('fails when recheck completes, as whileAuthorized does', async () => {
    const signals = source();
    const streams = [EMPTY, signals.stream].flatMap((recheck) => [
      open(permitAll, { recheck, load: () => [] }),
      consume(whileAuthorized(permitAll, { recheck })(source().stream)),
    ]);
    await settle();
    expect(streams.map(({ errors }) => errors.length)).toEqual([1, 1, 0, 0]);
    signals.complete();
    await settle();
    expect(streams.flatMap(({ errors }) => errors)).toMatchObject(
      Array(4).fill({ code: 'RECHECK_FAILED', message: expect.stringContaining('NEVER') }),
    );
  });

  it("ends cleanly if a rule revokes the user while a batch's answers are handed out", async () => {
    const authentication = liveAuthentication(createAuthentication({ name: 'ann' }));
    const grantsAll = bulk(async (docs) => docs.map(() => true));
    const revoking = () => (authentication.revoke(), true);
    const load = () => [{ id: 1 }, { id: 2 }];
    const view = open(allOf(grantsAll, revoking), { authentication, load });
    await vi.waitFor(() => expect(view.errors).toMatchObject([{ status: 401 }]));
    expect(view.values).toEqual([]);
  });

  it('refuses what is no queue, and what are no keys', () => {
    expect(() => liveView(permitAll, { key, queue: { concurrency: 1 } })).toThrow(
      misuse(/loadQueue/),
    );
    expect(() => loadQueue({})).toThrow(misuse(/concurrency/));
    for (const keys of ['12', [undefined], [{}], 7])
      expect(() => recheckKeys(keys)).toThrow(misuse(/keys/));
  });
});
