import { BehaviorSubject, Subject } from 'rxjs';
import {
  allOf,
  anyOf,
  cached,
  can,
  liveAuthentication,
  not,
  permitAll,
  related,
  runWith,
  secure,
} from 'stream-authz';
import { where } from 'stream-authz/query';
import { expect, it } from 'vitest';
import { forBothKinds, heavy, range, settle } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const key = ({ id }) => id;
const KEPT = { ttlMs: 60_000, max: 1000 };
const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

/** A cached rule that reads `allowed` and the owner as its call begins, and answers 10 ms later. */
function backend(keyOf = (doc) => doc?.id ?? 0) {
  const state = { allowed: true, calls: 0, rule: undefined };
  const ask = (doc) => (state.calls++, after(10, state.allowed && doc?.owner !== 'ann'));
  state.rule = cached(ask, { key: keyOf, ...KEPT });
  return state;
}

forBothKinds('a cached answer', ({ source, consume, liveView, whileAuthorized, postFilter }) => {
  function open(operator, user = alice) {
    const input = source();
    const seen = runWith(user, () => consume(operator(input.stream)));
    return { input, seen };
  }
  const viewOf = (rule, options?, user?) => open(liveView(rule, { key, ...options }), user);
  /** The entities that a view's client has. */
  const copyOf = ({ seen }) => {
    const copy = new Map();
    for (const event of seen.values) {
      if (event.type === 'set') copy.set(event.key, event.value);
      else copy.delete(event.key);
    }
    return [...copy.values()];
  };

  const DEPTHS = Object.entries({
    alone: (rule) => rule,
    'after a late answer': (rule) => allOf(() => after(3, true), rule),
    'deep in combinators': (rule) => anyOf(() => after(3, false), not(not(rule))),
    'in a can of a later function': (rule) =>
      allOf(
        () => after(3, true),
        (doc) => can(rule, doc),
      ),
    'in another cache': (rule) => cached(rule, { key, ...KEPT }),
  });

  it.each(DEPTHS)('does not serve a later recheck of a view: %s', async (_, wrap) => {
    const [acl, recheck] = [backend(), new Subject<void>()];
    const view = viewOf(wrap(acl.rule), { recheck, load: () => [{ id: 1 }] });
    await settle(50);
    expect(copyOf(view)).toEqual([{ id: 1 }]);
    acl.allowed = false;
    recheck.next();
    await settle(50);
    expect(copyOf(view)).toEqual([]);
    expect(await runWith(alice, () => can(acl.rule, { id: 1 }))).toBe(false);
    expect(acl.calls).toBe(2);
  });

  it.each(DEPTHS.flatMap(([name, wrap]) => [0, 5, 50].map((ms) => [name, ms, wrap])))(
    'does not serve a later change: %s, %d ms later',
    async (_, ms, wrap) => {
      const view = viewOf(wrap(backend().rule));
      view.input.emit({ id: 1, owner: 'alice' });
      if (ms) await settle(ms);
      view.input.emit({ id: 1, owner: 'ann' });
      await settle(100);
      expect(view.seen.values.filter((event) => event.key)).toEqual([
        { type: 'set', key: 1, value: { id: 1, owner: 'alice' } },
        { type: 'remove', key: 1 },
      ]);
    },
  );

  it('does not serve an object that was changed and emitted again', async () => {
    const view = viewOf(backend().rule);
    const doc = { id: 1, owner: 'alice' };
    view.input.emit(doc);
    await settle(50);
    view.input.emit(Object.assign(doc, { owner: 'ann' }));
    await settle(50);
    expect(copyOf(view)).toEqual([]);
  });

  it('does not serve a later change to a related record', async () => {
    const fields = { id: true, notes: related({ owner: true }, { only: backend().rule }) };
    const view = viewOf(() => after(3, true), { fields });
    view.input.emit({ id: 1, notes: [{ id: 7, owner: 'alice' }] });
    view.input.emit({ id: 1, notes: [{ id: 7, owner: 'ann' }] });
    await settle(50);
    expect(copyOf(view)).toEqual([{ id: 1, notes: [] }]);
  });

  it("does not serve a recheck's row if it is about an earlier change", async () => {
    const recheck = new Subject<void>();
    let rows = [];
    const rule = allOf(() => after(3, true), backend().rule);
    const view = viewOf(rule, { recheck, load: () => after(4, rows) });
    await settle(50);
    view.input.emit({ id: 1, owner: 'alice' });
    await settle(1);
    rows = [{ id: 1, owner: 'ann' }];
    recheck.next();
    await settle(50);
    expect(copyOf(view)).toEqual([]);
  });

  it.each([5, 50])('does not serve whileAuthorized at a recheck %d ms later', async (ms) => {
    const [acl, recheck] = [backend(), new Subject<void>()];
    void runWith(alice, () => can(acl.rule, undefined));
    const { seen } = open(whileAuthorized(acl.rule, { recheck }));
    await settle(ms);
    acl.allowed = false;
    recheck.next();
    await settle(50);
    expect(seen.errors).toMatchObject([{ name: 'AccessDeniedError' }]);
  });

  it("does not serve a secured call in a view's load, or in whileAuthorized's rule", async () => {
    const [acl, recheck] = [backend(), new Subject<void>()];
    const list = secure(async () => [{ id: 1 }], { postFilter: acl.rule });
    const view = viewOf(permitAll, { recheck, load: () => list() });
    const { seen } = open(whileAuthorized(() => can(acl.rule, { id: 2 }), { recheck }));
    await settle(50);
    expect([copyOf(view), seen.errors]).toEqual([[{ id: 1 }], []]);
    acl.allowed = false;
    recheck.next();
    await settle(50);
    expect([copyOf(view), seen.errors]).toMatchObject([[], [{ name: 'AccessDeniedError' }]]);
  });

  it('does not serve a recheck that is replayed at the start', async () => {
    const acl = backend();
    void runWith(alice, () => can(acl.rule, undefined));
    await settle(50);
    acl.allowed = false;
    const { seen } = open(whileAuthorized(acl.rule, { recheck: new BehaviorSubject(0) }));
    await settle(50);
    expect(seen.errors).toMatchObject([{ name: 'AccessDeniedError' }]);
  });

  it.each(DEPTHS)('does not serve a stream that starts later: %s', async (_, wrap) => {
    const acl = backend(() => 1);
    const rule = wrap(acl.rule);
    void runWith(alice, () => can(rule, { id: 1 }));
    await settle(50);
    const view = viewOf(rule, { load: () => [{ id: 1, owner: 'ann' }] });
    await settle(50);
    expect(view.seen.values).toEqual([{ type: 'reset' }, { type: 'ready' }]);
  });

  it('does not serve a whileAuthorized that starts later', async () => {
    const acl = backend();
    void runWith(alice, () => can(acl.rule, undefined));
    await settle(50);
    acl.allowed = false;
    const { seen } = open(whileAuthorized(acl.rule, { recheck: new Subject() }));
    await settle(50);
    expect(seen.errors).toMatchObject([{ name: 'AccessDeniedError' }]);
  });

  it.each(
    ['cached', 'can', 'where'].flatMap((kind) => ['before', 'after'].map((place) => [kind, place])),
  )("does not serve a %s filter %s a whileAuthorized's recheck", async (kind, place) => {
    for (const user of [alice, liveAuthentication(alice)]) {
      const [acl, recheck] = [backend(), new Subject<void>()];
      const ids = async () => ({ id: { $in: acl.allowed ? [1] : [] } });
      const rule = {
        cached: acl.rule,
        can: (doc, { authentication }) => can(acl.rule, doc, { authentication }),
        where: where(ids, { ttlMs: 60_000 }),
      }[kind];
      const filter = (stream) => postFilter(rule)(stream);
      const watch = (stream) => whileAuthorized(permitAll, { recheck })(stream);
      const both = (stream) => (place === 'before' ? watch(filter(stream)) : filter(watch(stream)));
      const { input, seen } = open(both, user);
      input.emit({ id: 1 });
      await settle(50);
      acl.allowed = false;
      recheck.next();
      input.emit({ id: 1 });
      await settle(50);
      expect([seen.values, seen.errors]).toEqual([[{ id: 1 }], []]);
    }
  });

  it('does not serve a filter after an update, even to the same authentication', async () => {
    const [acl, user] = [backend(), liveAuthentication(alice)];
    const { input, seen } = open(postFilter(acl.rule, { each: true }), user);
    input.emit([{ id: 1 }]);
    await settle(50);
    acl.allowed = false;
    user.update(alice);
    input.emit([{ id: 1 }]);
    await settle(50);
    expect(seen.values).toEqual([[{ id: 1 }], []]);
  });

  heavy('is shared by 1,000 viewers who hear of one recheck, or of one change', async () => {
    const [acl, recheck] = [backend(), new Subject<void>()];
    const views = range(1000).map(() =>
      viewOf(acl.rule, { recheck, load: async () => [{ id: 1 }] }),
    );
    await settle(50);
    recheck.next();
    await settle(50);
    expect(acl.calls).toBe(2);
    const change = { id: 1, owner: 'ann' };
    for (const { input } of views) input.emit(change);
    await settle(50);
    expect(acl.calls).toBe(3);
    expect(views.flatMap(copyOf)).toEqual([]);
  });

  it('is not shared with a recheck that follows a revocation in the same tick', async () => {
    const acl = backend();
    const [first, second] = [new Subject<void>(), new Subject<void>()];
    open(whileAuthorized(acl.rule, { recheck: first }));
    const { seen } = open(whileAuthorized(acl.rule, { recheck: second }));
    await settle(50);
    first.next();
    acl.allowed = false;
    second.next();
    await settle(50);
    expect(seen.errors).toMatchObject([{ name: 'AccessDeniedError' }]);
  });

  heavy("is shared by a recheck's rows that have one key, while a change is judged", async () => {
    const [acl, recheck] = [backend((doc) => doc.project), new Subject<void>()];
    const rows = range(3000).map((id) => ({ id, project: id % 2 }));
    const view = viewOf(acl.rule, { recheck, load: () => after(1, rows) });
    await settle(100);
    view.input.emit({ id: -1, project: 2 });
    recheck.next();
    await settle(100);
    expect(acl.calls).toBe(2 + 1 + 2);
  });
});
