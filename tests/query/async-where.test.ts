import { Subject } from 'rxjs';
import { anonymous, anyOf, can, explain, not, runWith, via } from 'stream-authz';
import { conditionOf, readPage, toSql, where } from 'stream-authz/query';
import { expect, it, vi } from 'vitest';
import { Evaluation } from '../../src/core/evaluation.js';
import { boundsOf } from '../../src/rules/conditions/inquiry.js';
import { nodeOf } from '../../src/rules/rule.js';
import { forBothKinds, misuse, range, settle } from '../support/kinds.js';
import { alice, bob } from '../support/users.js';

const ttlMs = 1000;
const row = (projectId) => ({ projectId });

/** A rule over a table of memberships, which takes `ms` to read. It is read when the call begins. */
function memberships(ms = 0) {
  const table = { alice: [1], bob: [2], anonymous: [1] };
  const lookUp = vi.fn(async ({ name }) => {
    const ids = [...table[name]];
    if (ms > 0) await new Promise((resolve) => setTimeout(resolve, ms));
    return { projectId: { $in: ids } };
  });
  return { table, lookUp, rule: where(lookUp, { ttlMs }) };
}

forBothKinds('an async where', (kind) => {
  function watch(rule, options) {
    const source = kind.source();
    const operator = kind.postFilter(rule, { authentication: alice, ...options });
    const run = kind.consume(operator(source.stream));
    const emit = async (...ids) => {
      await settle();
      source.emit(...ids.map(row));
      await settle();
    };
    return { run, emit, ids: () => run.values.map(({ projectId }) => projectId) };
  }

  it.each([0, 3 * ttlMs])('makes one look-up of %i ms for 100,000 rows', async (ms) => {
    const { lookUp, rule } = memberships(ms);
    const rows = kind.from(range(100_000).map((id) => row(id % 100)));
    const run = await kind.run(kind.postFilter(rule, { authentication: alice })(rows), ms);
    expect([run.values.length, run.completed, lookUp.mock.calls.length]).toEqual([1000, 1, 1]);
  });

  it('looks again after ttlMs, and never uses the result of another stream', async () => {
    const { table, lookUp, rule } = memberships();
    const [first, other] = [watch(rule), watch(rule, { authentication: bob })];
    await first.emit(1, 2);
    await other.emit(1, 2);
    table.alice = [3];
    await settle(ttlMs - 1);
    await first.emit(1, 3);
    expect(await can(rule, row(1), { authentication: alice })).toBe(false);
    await settle(1);
    await first.emit(1, 3);
    expect([first.ids(), other.ids(), lookUp.mock.calls.length]).toEqual([[1, 1, 3], [2], 4]);
  });

  it('looks again at a recheck of a live view, and not at each change', async () => {
    const { table, lookUp, rule } = memberships();
    const [recheck, source] = [new Subject(), kind.source()];
    const rows = [1, 2].map((id) => ({ id, projectId: id }));
    const options = { authentication: alice, key: ({ id }) => id, load: async () => rows, recheck };
    const run = kind.consume(kind.liveView(rule, options)(source.stream));
    await settle();
    source.emit({ ...rows[0], title: 'New' });
    await settle();
    expect(lookUp).toHaveBeenCalledTimes(1);
    const seen = run.values.length;
    table.alice = [2];
    recheck.next();
    await settle(10);
    expect(lookUp).toHaveBeenCalledTimes(2);
    const later = run.values.slice(seen).map(({ type, key }) => `${type} ${key}`);
    expect(later).toEqual(['remove 1', 'set 2']);
    await run.cancel();
  });
});

forBothKinds('the bounds of an async where', () => {
  it('say when the earliest result that they used runs out', async () => {
    const brief = where(async () => ({ a: 1 }), { ttlMs: 10 });
    const validFor = async (rule) => {
      const evaluation = new Evaluation({}, { owner: alice, args: [] });
      const inquiry = { evaluation, context: evaluation.context, validUntil: Infinity };
      await boundsOf(nodeOf('rule', rule), inquiry);
      return inquiry.validUntil - Date.now();
    };
    expect(await validFor(anyOf(not(via('b', brief)), memberships().rule))).toBe(10);
    expect(await validFor(where({ a: 1 }))).toBe(Infinity);
  });
});

it('translates exactly, and looks once for a page of several reads', async () => {
  const { lookUp, rule } = memberships();
  const options = { dialect: 'postgres', columns: { projectId: 'project_id' } };
  const sqlOf = async (each) => toSql(await conditionOf(each, { authentication: alice }), options);
  expect(await sqlOf(not(rule))).toEqual(await sqlOf(not(where({ projectId: 1 }))));
  lookUp.mockClear();
  const rows = range(100).map((id) => ({ id, projectId: id % 20 }));
  const read = vi.fn(({ after = -1, limit }) => rows.slice(after + 1, after + 1 + limit));
  const page = { size: 3, secret: 's'.repeat(32), keyOf: ({ id }) => id, read, target: 'tx' };
  const { items } = await runWith(alice, () => readPage(rule, page));
  expect(items.map(({ id }) => id)).toEqual([1, 21, 41]);
  expect(read.mock.calls.length).toBeGreaterThan(2);
  expect(lookUp.mock.calls.map(([, { target }]) => target)).toEqual(['tx']);
});

it("reads its result as any filter function's", async () => {
  const ask = (filterFor, authentication = alice) =>
    can(where(filterFor, { ttlMs, missing: 'null' }), { owner: 'anonymous' }, { authentication });
  expect(await ask(async () => false)).toBe(false);
  expect(await ask(() => ({ team: { $isNull: true } }))).toBe(true);
  expect(await ask(async ({ name }) => ({ owner: name }), anonymous)).toBe(false);
  await expect(ask(async () => ({ team: null }))).rejects.toMatchObject({
    cause: misuse(/return false/),
  });
  expect(String(await explain(memberships().rule, row(2), { authentication: alice }))).toMatch(
    /no match on projectId/,
  );
});

it('needs ttlMs, which needs a function', async () => {
  const rule = where(() => Promise.reject(new Error('unheard')));
  for (const use of [can(not(rule), row(1)), conditionOf(rule)])
    await expect(use).rejects.toMatchObject({ cause: misuse(/where\(fn, \{ ttlMs: 5000 \}\)/) });
  expect(() => where({ a: 1 }, { ttlMs })).toThrow(misuse(/ttlMs.*function/));
  for (const given of [0, '5000', Infinity])
    expect(() => where(async () => false, { ttlMs: given })).toThrow(misuse(/ttlMs/));
});
