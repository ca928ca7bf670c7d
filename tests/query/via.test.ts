import {
  allOf,
  anyOf,
  bulk,
  bulkByKey,
  can,
  denyAll,
  explain,
  hasRole,
  not,
  permitAll,
  runWith,
  secure,
  via,
} from 'stream-authz';
import { conditionOf, narrowed, native, toMongo, toSql, where } from 'stream-authz/query';
import { expect, it, vi } from 'vitest';
import { ended, forBothKinds, misuse, range } from '../support/kinds.js';
import { admin, alice } from '../support/users.js';

const isOpen = (issue) => !issue.sealed;
const failure = (pattern) => ({ code: 'RULE_FAILED', message: expect.stringMatching(pattern) });

forBothKinds('via', (kind) => {
  const comments = range(120).map((id) => ({
    id,
    issue: { id: id % 40, project: { id: id % 3 } },
  }));

  it('makes the calls for 120 comments that its rule makes for 120 issues', async () => {
    const ask = vi.fn(async (issues) => issues.map(({ id }) => id < 10));
    const sizes = () => ask.mock.calls.map(([issues]) => issues.length);
    await kind.run(kind.postFilter(bulk(ask))(kind.from(comments.map(({ issue }) => issue))), 50);
    const direct = sizes();
    ask.mockClear();
    const run = await kind.run(kind.postFilter(via('issue', bulk(ask)))(kind.from(comments)), 50);
    expect(run).toMatchObject(ended(comments.filter(({ issue }) => issue.id < 10)));
    // An async iterable's read-ahead starts small.
    expect(sizes()).toEqual(kind.name === 'rxjs' ? [100, 20] : direct);
  });

  it('gives each rule of a combinator the part, which a function finds only once', async () => {
    const issueOf = vi.fn(({ issue }) => issue);
    const inProject = bulkByKey(
      ({ id }) => id,
      async () => [1],
    );
    const rule = via(
      issueOf,
      allOf(async ({ id }) => id < 10, via('project', inProject)),
    );
    const run = await kind.run(kind.postFilter(rule)(kind.from(comments)), 500);
    const granted = comments.filter(({ issue }) => issue.id < 10 && issue.project.id === 1);
    expect(run).toMatchObject(ended(granted));
    expect(issueOf).toHaveBeenCalledTimes(120);
  });

  it('follows each element, though its rule looks only at the user', async () => {
    const rows = [{ issue: {} }, { issue: null }];
    const rule = anyOf(via('issue', hasRole('ADMIN')), denyAll);
    const run = await kind.run(kind.postFilter(rule, { authentication: admin })(kind.from(rows)));
    expect(run).toMatchObject(ended([rows[0]]));
    await expect(can(rule, rows, { authentication: admin })).rejects.toEqual(misuse(/an array/));
  });
});

it("judges a dotted path, an id, and a function's argument", async () => {
  expect(await can(via('issue.project', isOpen), { issue: { project: {} } })).toBe(true);
  for (const id of [0, '', false]) expect(await can(via('id', permitAll), { id })).toBe(true);
  const close = secure(async (_reason, _issue) => 'closed', { preAuthorize: via(1, isOpen) });
  expect(await close('done', {})).toBe('closed');
  await expect(close('done', { sealed: true })).rejects.toMatchObject({ status: 401 });
  await expect(close('done')).rejects.toMatchObject(failure(/found nothing/));
});

const WRAPPINGS = [
  (path) => via(path, isOpen),
  (path) => via(path, not(isOpen)),
  (path) => not(via(path, isOpen)),
  (path) => not(via(path, denyAll)),
  (path) => not(allOf(via(path, isOpen), permitAll)),
  (path) => not(anyOf(via(path, isOpen), denyAll)),
];

it.each(WRAPPINGS)('denies a null part: %s', async (wrap) => {
  expect(await can(wrap('issue'), { issue: null })).toBe(false);
  expect(await can(wrap('issue.project'), { issue: null })).toBe(false);
  expect(
    await can(
      wrap(() => null),
      {},
    ),
  ).toBe(false);
});

it.each([
  [() => undefined, /found nothing\. Load/],
  [() => Promise.reject(new Error('unheard')), /found a Promise/],
  [() => ({ then: () => undefined }), /found a Promise/],
  [() => [{}], /found a list.*\$some/],
  [() => new Set(), /found a list/],
  [() => () => ({}), /found a function/],
])('fails on a part that is no record or value: %s', async (part, pattern) => {
  for (const wrap of WRAPPINGS)
    for (const path of ['issue', 'issue.project', ({ issue }) => issue])
      await expect(can(wrap(path), { issue: part() })).rejects.toMatchObject(failure(pattern));
});

it('fails on a subject that is null, and if its function throws', async () => {
  await expect(can(not(via('issue', denyAll)), null)).rejects.toMatchObject(failure(/nothing/));
  await expect(can(not(via(({ a }) => a.b, denyAll)), {})).rejects.toMatchObject(failure(/cause/));
});

it.each(['', 'a..b', '$where', 1.5, undefined, ['issue']])('refuses the path %j', (path) => {
  expect(() => via(path, permitAll)).toThrow(misuse(/via path/));
});

it('explains its rule, or that the part is null', async () => {
  const rule = via('issue', where({ open: true }));
  expect(String(await explain(rule, { issue: { open: false } }))).toBe(
    'denied: via(issue, where(open))\n└─ denied: where(open) (no match on open)',
  );
  expect(String(await explain(rule, { issue: null }))).toBe(
    'denied: via(issue, where(open)) (issue is null)\n└─ skipped: where(open)',
  );
});

const isOwner = where(({ name }) => ({ owner: name }));
const sqlOf = async (rule, columns, widen = false) =>
  toSql(await runWith(alice, () => conditionOf(rule, { widen })), { dialect: 'sqlite', columns });

it('needs a column for the part only where a null part would otherwise be selected', async () => {
  const columns = { 'issue.owner': 'issues.owner' };
  expect(await sqlOf(via('issue', isOwner), columns)).toEqual(
    await sqlOf(where({ 'issue.owner': 'alice' }), columns),
  );
  const rule = not(via('issue', isOwner));
  await expect(sqlOf(rule, columns)).rejects.toEqual(misuse(/no column for the field "issue"/));
  expect((await sqlOf(rule, { ...columns, issue: 'issue_id' })).text).toMatch(
    /issue_id. IS NOT NULL/,
  );
});

it('names what it cannot translate, and widens that', async () => {
  const byHand = narrowed(isOpen, () => native('sealed = 0'));
  for (const [rule, pattern] of [
    [via('issue', isOpen), /exactly: isOpen/],
    [via(({ issue }) => issue, isOwner), /exactly: via\(<anonymous>/],
    [via(0, isOwner), /exactly: via\(0/],
    [via('issue', byHand), /native under via/],
  ]) {
    await expect(conditionOf(rule)).rejects.toEqual(misuse(pattern));
    expect(await sqlOf(rule, {}, true)).toEqual(await sqlOf(permitAll, {}));
  }
  expect(JSON.stringify(toMongo(await conditionOf(via('a', permitAll))))).toContain('"a"');
});

it('refuses a rule inside a filter, and says what to write', () => {
  for (const filter of [
    isOwner,
    { issue: isOwner },
    { links: { $some: isOwner } },
    { links: { $some: isOpen } },
  ])
    expect(() => where(filter)).toThrow(
      misuse(/a rule or a function.*\$some.*via\('issue', rule\)/),
    );
});
