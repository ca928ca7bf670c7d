import fc from 'fast-check';
import { concatMap, from, map, Subject, timer } from 'rxjs';
import { bulk, cached, liveAuthentication, sharedBulk } from 'stream-authz';
import { expect, it } from 'vitest';
import { captureWarnings, forBothKinds, settle } from '../../support/kinds.js';
import { runs } from '../../support/properties.js';
import { alice } from '../../support/users.js';

const id = fc.nat(5);
const ms = fc.constantFrom(0, 0, 1, 3, 12);
const step = fc.record({
  action: fc.constantFrom('edit', 'edit', 'move', 'delete', 'share', 'unshare', 'update', 'fault'),
  id,
  /** Absent for a step that follows the last one with no tick between. */
  thenMs: fc.option(ms, { nil: undefined, freq: 3 }),
});
const scenario = fc.record({
  steps: fc.array(step, { maxLength: 40, size: 'max' }),
  delays: fc.array(ms, { minLength: 1, maxLength: 7 }),
  rule: fc.constantFrom('sync', 'async', 'bulk', 'shared', 'cached'),
  load: fc.constantFrom('array', 'early', 'late', 'cursor', 'observable', 'none'),
  onError: fc.constantFrom('drop', 'drop', 'fail'),
  slowConsumer: fc.boolean(),
  fields: fc.boolean(),
});

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

forBothKinds('a live view against its model', (kind) => {
  async function check(given) {
    const table = new Map([0, 1, 2].map((id) => [id, { id, version: 0, open: true }]));
    const unshared = new Set();
    const everGranted = new Set();
    let version = 0;
    let faults = 0;
    let turn = 0;
    const delay = () => given.delays[turn++ % given.delays.length];
    const mayRead = (row) => row.open && !unshared.has(row.id);
    const decide = (row) => {
      if (faults > 0 && faults--) return new Error('down');
      if (mayRead(row)) everGranted.add(row);
      return mayRead(row);
    };
    const later = (value) => sleep(delay()).then(() => value);
    const inBulk = bulk((rows) => later(rows.map(decide)), { maxSize: 3 });
    const rule = {
      sync: decide,
      async: (row) => later(decide(row)),
      bulk: inBulk,
      shared: sharedBulk((all) => later(all.map(({ subject }) => decide(subject))), { maxSize: 3 }),
      cached: cached(inBulk, { key: (row) => row.id, ttlMs: 1e6, max: 100 }),
    }[given.rule];
    const now = () => [...table.values()];
    const load = {
      array: now,
      early: () => later(now()),
      late: () => later().then(now),
      observable: () => from(now()).pipe(concatMap((row) => timer(delay()).pipe(map(() => row)))),
      cursor: async function* () {
        for (let id = 0; id < 6; id++) {
          await later();
          if (table.has(id)) yield table.get(id);
        }
      },
    }[given.load];

    const changes = kind.source();
    const recheck = new Subject();
    const authentication = liveAuthentication(alice);
    const options = {
      key: (row) => row.id,
      isDeleted: (row) => row.deleted,
      fields: given.fields ? { id: true, version: true, open: async () => true } : undefined,
      onError: given.onError,
      ...{ load, recheck, authentication },
    };
    let stream = kind.liveView(rule, options)(changes.stream);
    if (given.slowConsumer && kind.name === 'ix') {
      const fast = stream;
      stream = (async function* () {
        for await (const event of fast) yield await later(event);
      })();
    }
    const view = kind.consume(stream);
    await settle();
    const changed = new Set();
    let faulted = false;
    for (const { action, id, thenMs } of given.steps) {
      if (action === 'fault') faulted = !!++faults;
      else if (action === 'update') authentication.update(alice);
      else if (action.endsWith('share')) {
        unshared[action === 'share' ? 'delete' : 'add'](id);
        recheck.next();
      } else {
        const row = { id, version: ++version, open: action === 'edit' };
        if (action === 'delete') table.delete(id);
        else table.set(id, row);
        changed.add(id);
        changes.emit(action === 'delete' ? { id, deleted: true } : row);
      }
      if (thenMs !== undefined) await settle(thenMs);
    }
    await settle(3000);
    if (faulted) {
      // What a failed check took back returns with the next recheck.
      faults = 0;
      recheck.next();
      await settle(3000);
    }
    changes.complete();
    await settle(3000);

    const copy = new Map();
    const newest = new Map();
    for (const event of view.values) {
      if (event.type === 'remove') expect(copy.delete(event.key), 'a key it had').toBe(true);
      if (event.type !== 'set') continue;
      expect([...everGranted]).toContainEqual(event.value);
      expect(event.value.version).toBeGreaterThanOrEqual(newest.get(event.key) ?? 0);
      newest.set(event.key, event.value.version);
      copy.set(event.key, event.value);
    }
    expect([changes.closed, recheck.observed]).toEqual([1, false]);
    if (view.errors.length > 0) {
      expect([faulted, given.onError, view.errors[0].code]).toEqual([true, 'fail', 'RULE_FAILED']);
      return;
    }
    expect(view.values.filter(({ type }) => type === 'ready')).toHaveLength(1);
    const granted = new Map([...table].filter(([, row]) => mayRead(row)));
    if (load) expect(copy).toEqual(granted);
    else {
      // With no load, it cannot learn of an entity that was shared later.
      for (const [key, value] of copy) expect(value).toEqual(granted.get(key));
      const steady = (id) =>
        !given.steps.some((each) => each.id === id && each.action === 'unshare');
      for (const id of changed)
        if (!faulted && steady(id)) expect(copy.get(id)).toEqual(granted.get(id));
    }
  }

  it('leaves the client with exactly what is granted', async () => {
    captureWarnings();
    await fc.assert(fc.asyncProperty(scenario, check), runs(250));
  });
});
