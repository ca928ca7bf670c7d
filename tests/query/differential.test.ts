// For every source of conditions and every target: no granted row is left out, and an exact condition
// selects no other.
import { createMongoAbility } from '@casl/ability';
import { GRPC } from '@cerbos/grpc';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/pglite';
import fc from 'fast-check';
import { sql as kyselySql } from 'kysely';
import { find } from 'mingo';
import { from, lastValueFrom, toArray } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  cached,
  createAuthentication,
  denyAll,
  hasRole,
  not,
  permitAll,
} from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { cerbos } from 'stream-authz/cerbos';
import { toDrizzle } from 'stream-authz/drizzle';
import { expression } from 'stream-authz/expression';
import { toKysely } from 'stream-authz/kysely';
import { conditionOf, narrowed, native, toMongo, toPrisma, toSql, where } from 'stream-authz/query';
import { postFilter } from 'stream-authz/rxjs';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { startCerbos } from '../support/cerbos.js';
import { audit } from '../support/engines.js';
import { misuse, range } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { openTargets, ROWS, VALUES } from '../support/targets.js';
import { admin } from '../support/users.js';

const alice = createAuthentication({
  name: 'alice',
  roles: ['USER'],
  principal: { levels: [0, 3], since: VALUES.at[0], none: null },
});

let targets;
beforeAll(async () => {
  targets = await openTargets();
});
afterAll(() => targets.close());
beforeEach(() => void audit());

/** Checks one rule, and gives how its condition turned out. */
async function check(rule, names = targets.names, authentication = alice) {
  const judged = from(ROWS).pipe(postFilter(rule, { authentication, onError: 'drop' }), toArray());
  const granted = (await lastValueFrom(judged)).map(({ id }) => id);
  const condition = await conditionOf(rule, { authentication });
  let selected;
  for (const name of names) {
    selected = await targets.idsOf(name, condition);
    const relevant = condition.exact ? selected : selected.filter((id) => granted.includes(id));
    expect(relevant, `${name}: ${rule.description}`).toEqual(granted);
  }
  return selected.length === ROWS.length
    ? 'all'
    : selected.length === 0
      ? 'none'
      : condition.exact
        ? 'exact'
        : 'narrower';
}

/** So that a generator which only makes trivial conditions cannot pass. */
async function forAll(rules, count, least) {
  const tally = { all: 0, none: 0, exact: 0, narrower: 0 };
  await fc.assert(
    fc.asyncProperty(rules, async (rule) => {
      tally[await check(rule)]++;
    }),
    runs(count),
  );
  for (const [kind, share] of Object.entries(least))
    expect(tally[kind], kind).toBeGreaterThan(count * share);
}

const filterOn = (fields) =>
  fc
    .uniqueArray(fc.constantFrom(...fields), { minLength: 1, maxLength: 2 })
    .chain((chosen) =>
      fc.record(Object.fromEntries(chosen.map((field) => [field, testOf(field)]))),
    );

function testOf(field) {
  const [present, value] = [
    fc.constantFrom(...VALUES[field]),
    fc.constantFrom(...VALUES[field], null),
  ];
  const one = (names, operand) =>
    fc.tuple(fc.constantFrom(...names), operand).map(([name, given]) => ({ [name]: given }));
  const orderings = ['level', 'big', 'at'].includes(field)
    ? [one(['$lt', '$lte', '$gt', '$gte'], present)]
    : [];
  return fc.oneof(
    value,
    one(['$eq', '$ne'], value),
    one(['$in', '$nin'], fc.array(value, { maxLength: 3 })),
    ...orderings,
  );
}

const combined = (leaf) =>
  fc.letrec((tie) => {
    const some = fc.array(tie('rule'), { minLength: 2, maxLength: 3 });
    return {
      rule: fc.oneof(
        { maxDepth: 3 },
        { arbitrary: leaf, weight: 3 },
        some.map((rules) => allOf(...rules)),
        some.map((rules) => anyOf(...rules)),
        tie('rule').map((rule) => not(rule)),
      ),
    };
  }).rule;

const isThird = bulk(async (rows) => rows.map(({ id }) => id % 3 === 0));

it('agrees on filters, combinators and opaque rules', async () => {
  const filters = filterOn(Object.keys(VALUES));
  const leaf = fc.oneof(
    { arbitrary: filters.map((filter) => where(filter)), weight: 6 },
    fc.constantFrom(
      hasRole('USER'),
      hasRole('ADMIN'),
      isThird,
      ({ id }) => id > 50,
      where(({ name }) => ({ owner: name })),
    ),
    filters.map((filter) => narrowed(allOf(isThird, where(filter)), async () => filter)),
    filters.map((filter) => cached(where(filter), { key: ({ id }) => id, ttlMs: 1000, max: 200 })),
  );
  await forAll(combined(leaf), 250, { exact: 0.3, narrower: 0.05 });
});

it('agrees on expressions', async () => {
  const atom = fc.constantFrom(
    ...['==', '!='].flatMap((is) => [
      `$.owner ${is} authentication.name`,
      `'' ${is} $.owner`,
      `$.level ${is} null`,
      `$.owner ${is} principal.none`,
      `$.at ${is} principal.since`,
      `$.folder?.name ${is} 'x'`,
      `$.folder.name ${is} 'x'`,
      `$?.open ${is} true`,
    ]),
    '$.level < 3',
    '0 >= $.level',
    '$.at > principal.since',
    '$.open',
    "$.kind < 'b'",
    '$.id % 2 == 0',
    'principal.levels.contains($.level)',
    "{'bob', null}.contains($.owner)",
    '{}.contains($.kind)',
    '@acl.names().contains($.owner)',
    "$.owner.equals('bob')",
    'authentication.name.equals($.owner)',
    '$.kind.length == 1',
    "hasRole('USER')",
    "hasRole('ADMIN')",
    "hasPermission($, 'read')",
    "hasPermission(1, 'open')",
    '@acl.ok($)',
    "1 == '1'",
    'principal.gone',
  );
  const { text } = fc.letrec((tie) => ({
    text: fc.oneof(
      { maxDepth: 3 },
      { arbitrary: atom, weight: 2 },
      fc
        .tuple(tie('text'), fc.constantFrom('and', 'or'), tie('text'))
        .map(([a, join, b]) => `(${a} ${join} ${b})`),
      tie('text').map((inner) => `!(${inner})`),
      fc
        .tuple(tie('text'), tie('text'), tie('text'))
        .map(([test, yes, no]) => `(${test} ? ${yes} : ${no})`),
    ),
  }));
  const options = {
    beans: { acl: { names: async () => new Set(['bob', '']), ok: ({ id }) => id < 60 } },
    permission: (action) =>
      action === 'read' ? where({ kind: 'a' }) : bulk(async (ids) => ids.map(() => true)),
  };
  await forAll(
    combined(text.map((each) => expression(each.replaceAll('$', 'filterObject'), options))),
    300,
    { exact: 0.1, narrower: 0.05 },
  );
});

it('agrees on CASL abilities', async () => {
  const rule = fc.record({
    action: fc.constantFrom('read', 'read', 'manage', 'edit'),
    subject: fc.constantFrom('Doc', 'Doc', 'all'),
    inverted: fc.constantFrom(false, false, true),
    conditions: fc.oneof(
      { arbitrary: filterOn(['owner', 'level', 'at', 'open', 'kind', 'folder.name']), weight: 8 },
      fc.constantFrom(undefined, { owner: { $regex: '^a' } }),
    ),
  });
  const leaf = fc.array(rule, { minLength: 1, maxLength: 4 }).map((rules) =>
    casl(async () => createMongoAbility(rules), {
      action: 'read',
      resource: ({ id }) => ({ type: 'Doc', id }),
    }),
  );
  await forAll(
    fc.oneof(
      leaf,
      leaf.map((each) => not(each)),
    ),
    250,
    { exact: 0.15, narrower: 0.05 },
  );
});

it("agrees on a real Cerbos's plans", async () => {
  const server = await startCerbos();
  const client = new GRPC(server.grpc, { tls: false });
  onTestFinished(async () => {
    client.close();
    await server.stop();
  });
  const resource = (row) => ({
    type: 'row',
    id: `${row.id}`,
    attributes: { author: row.owner, kind: row.kind, level: row.level, open: row.open },
  });
  const ruleFor = (action, more = {}) => cerbos(client, { action, resource, plan: true, ...more });
  const outcomes = [];
  for (const action of ['own', 'low', 'odd', 'guarded', 'unknown']) {
    outcomes.push(await check(ruleFor(action)));
    await check(not(ruleFor(action)));
  }
  expect(outcomes).toEqual(['exact', 'narrower', 'narrower', 'narrower', 'none']);
  expect(await check(ruleFor('own'), ['sql'], admin)).toBe('all');
  expect(await check(ruleFor('own', { plan: false }))).toBe('all');

  const spread = ({ id, ...rest }) => ({
    type: 'row',
    id,
    attributes: { ...rest, author: rest.owner, big: undefined },
  });
  const [defaulted, steered] = [
    (row) => ({ ...resource(row), attributes: { author: row.owner ?? 'alice', kind: row.kind } }),
    (row) => ({ ...resource(row), type: row.level === 0 ? 'document' : 'row' }),
  ];
  expect(await check(ruleFor('low', { resource: spread }))).toBe('narrower');
  for (const each of [defaulted, steered])
    expect(await check(ruleFor('own', { resource: each }))).toBe('all');
});

it('takes each target its own syntax, and widens that under not', async () => {
  for (const name of targets.names) {
    const rule = narrowed(
      ({ folder }) => folder?.name === 'x',
      () => native(targets.natives[name]),
    );
    expect(await check(allOf(where({ kind: 'a' }), rule), [name])).toBe('narrower');
    expect(await check(not(rule), [name])).toBe('all');
  }
});

it('selects no row for nothing and every row for everything', async () => {
  expect([await check(denyAll), await check(permitAll)]).toEqual(['none', 'all']);
});

it('takes a list of 100,000 ids, except in Prisma, where it says so', async () => {
  const ids = range(100_000).map((id) => id * 2);
  for (const rule of [where(() => ({ id: { $in: ids } })), where({ id: { $nin: ids } })]) {
    expect(await check(rule, ['sql', 'drizzle', 'kysely'])).toBe('exact');
    await expect(check(rule, ['prisma'])).rejects.toEqual(misuse(/more than 30000 values/));
  }
});

it('compares an integer column with a fraction, in SQL and Prisma', async () => {
  for (const value of [-0.5, -1.5, 2.5]) {
    for (const test of [
      ...['$lt', '$lte', '$gt', '$gte', '$ne'].map((name) => ({ [name]: value })),
      { $in: [0, value] },
    ]) {
      for (const rule of [where({ level: test }), not(where({ level: test }))])
        await check(rule, ['sql', 'prisma']);
    }
  }
  expect(await check(where({ level: { $lt: Number.MAX_SAFE_INTEGER } }), ['sql'])).toBe('exact');
});

it('compares a column of days with a time of day, and takes a list for an enum', async () => {
  const { db } = targets;
  await db.exec(`create type mood as enum ('a', 'b', 'c');
    create table days as select '2024-01-01'::date + n as day, 'a'::mood as mood from generate_series(0, 2) n`);
  const read = async (rule) => {
    const { text, values } = toSql(await conditionOf(rule), {
      columns: { day: 'day', mood: 'mood' },
    });
    return (await db.query(`select * from days where ${text} order by day`, values)).rows;
  };
  const rows = await read(where({ mood: { $in: ['a', 'b'] } }));
  expect(rows).toHaveLength(3);
  for (const test of ['$lt', '$lte', '$gt', '$gte', '$eq', '$ne']) {
    for (const time of ['2024-01-02T00:00Z', '2024-01-02T12:00Z', '2024-01-02T23:59:59.999Z']) {
      const rule = where({ day: { [test]: new Date(time) } });
      expect(await read(rule), `${test} ${time}`).toEqual(
        await lastValueFrom(from(rows).pipe(postFilter(rule), toArray())),
      );
    }
  }
});

const isLow = ({ id }) => id < 40;
const isLowOrHigh = ({ id }) => id < 40 || id > 100;
const lowOrHigh = {
  mongo: { $or: [{ id: { $lt: 40 } }, { id: { $gt: 100 } }] },
  prisma: { OR: [{ id: { lt: 40 } }, { id: { gt: 100 } }] },
  sql: 'id < 40 or id > 100',
  drizzle: drizzleSql`id < 40 or id > 100`,
  kysely: kyselySql`id < 40 or id > 100`,
};

describe.each([
  ['nothing', () => denyAll, () => false],
  ['everything', () => permitAll, () => true],
  ['one test', () => where({ id: { $lt: 40 } }), isLow],
  ['an AND', () => where({ id: { $lt: 40 }, kind: 'a' }), (row) => isLow(row) && row.kind === 'a'],
  ['an OR', () => anyOf(where({ id: { $lt: 40 } }), where({ id: { $gt: 100 } })), isLowOrHigh],
  ['native', (target) => narrowed(isLowOrHigh, () => native(lowOrHigh[target])), isLowOrHigh],
])("%s beside the caller's own conditions", (_, ruleFor, grants) => {
  const idsOf = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);
  const idsWhere = (test) => idsOf(ROWS.filter(test));
  const isPicked = ({ id }) => id === 7 || id === 50;
  const picks = [{ id: 7 }, { id: 50 }];

  it.each([
    ['mongo', toMongo, ['$and', '$or', '$nor'], (filter) => find(ROWS, filter).all()],
    ['prisma', toPrisma, ['AND', 'OR', 'NOT'], (where) => targets.prisma.doc.findMany({ where })],
  ])('stays whole in %s', async (target, translate, [and, or, none], select) => {
    const ours = translate(await conditionOf(ruleFor(target)));
    const cases: [object, (row) => boolean][] = [
      [{ id: 7 }, ({ id }) => id === 7],
      [{ id: 50 }, ({ id }) => id === 50],
      [{ [or]: picks }, isPicked],
    ];
    for (const [own, matches] of [
      [{ [none]: picks }, (row) => !isPicked(row)],
      [{ [and]: [{ [or]: picks }] }, isPicked],
    ]) {
      const expected = idsWhere((row) => matches(row) && grants(row));
      expect(idsOf(await select({ ...ours, ...own }))).toEqual(expected);
    }
    for (const [own, matches] of cases) {
      const both = (row) => matches(row) && grants(row);
      for (const [filter, expected] of [
        [{ ...ours, ...own }, both],
        [{ ...own, ...ours }, both],
        [{ [and]: [ours, own] }, both],
        [{ [or]: [ours, own] }, (row) => matches(row) || grants(row)],
        [{ [none]: [{ ...ours, ...own }] }, (row) => !both(row)],
        [{ [none]: [ours] }, (row) => !grants(row)],
      ]) {
        expect(idsOf(await select(filter)), JSON.stringify(filter)).toEqual(idsWhere(expected));
      }
    }
  });

  it("limits Prisma's findUnique, update and delete", async () => {
    const { db, prisma } = targets;
    const ours = toPrisma(await conditionOf(ruleFor('prisma')));
    const rows = [ROWS[7], ROWS[50]];
    const expected = rows.map((row) => (grants(row) ? row.id : undefined));
    // Prisma joins the findUnique calls of one tick, here with another user's.
    const everything = toPrisma(await conditionOf(permitAll));
    const found = await Promise.all(
      [ours, everything].flatMap((each) =>
        rows.map(({ id }) => prisma.doc.findUnique({ where: { ...each, id } })),
      ),
    );
    expect(found.map((row) => row?.id)).toEqual([...expected, 7, 50]);

    await db.exec('begin');
    onTestFinished(() => db.exec('rollback'));
    const idOf = (change) =>
      change.then(
        ({ id }) => id,
        (error) => {
          expect(error.code).toBe('P2025');
        },
      );
    for (const [index, { id, kind }] of rows.entries()) {
      const updated = await idOf(prisma.doc.update({ where: { id, ...ours }, data: { kind } }));
      const deleted = await idOf(prisma.doc.delete({ where: { ...ours, id } }));
      expect([updated, deleted]).toEqual([expected[index], expected[index]]);
    }
  });

  it('binds more tightly than AND and NOT in SQL', async () => {
    const { db, kysely } = targets;
    const [sql, forDrizzle, forKysely] = await Promise.all(
      ['sql', 'drizzle', 'kysely'].map((target) => conditionOf(ruleFor(target))),
    );
    const columns = { id: 'id', kind: 'kind' };
    const { text, values } = toSql(sql, { columns });
    const inKysely = toKysely(forKysely, { columns });
    const inDrizzle = toDrizzle(forDrizzle, {
      columns: { id: drizzleSql`id`, kind: drizzleSql`kind` },
    });
    for (const [word, expected] of [
      ['', grants],
      ['not', (row) => !grants(row)],
    ]) {
      const [head, tail] = [`select id from docs where id > 5 and ${word} `, ' and id < 110'];
      for (const { rows } of [
        await db.query(head + text + tail, values),
        await drizzle(db).execute(
          drizzleSql`${drizzleSql.raw(head)}${inDrizzle}${drizzleSql.raw(tail)}`,
        ),
        await kyselySql`${kyselySql.raw(head)}${inKysely}${kyselySql.raw(tail)}`.execute(kysely),
      ]) {
        expect(idsOf(rows)).toEqual(idsWhere((row) => row.id > 5 && row.id < 110 && expected(row)));
      }
    }
  });
});
