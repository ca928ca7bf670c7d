// For every source of conditions and every target: no granted row is left out, and an exact condition
// selects no other.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createMongoAbility } from '@casl/ability';
import { createPrismaAbility } from '@casl/prisma/runtime';
import { GRPC } from '@cerbos/grpc';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/pglite';
import fc from 'fast-check';
import { sql as kyselySql } from 'kysely';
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
import { audit } from '../../support/engines.js';
import { misuse, range } from '../../support/kinds.js';
import { runs } from '../../support/properties.js';
import { admin } from '../../support/users.js';
import { CONDITIONS } from './cerbos-conditions.js';
import { oneOf, Oracle, rulesOn, rulesVia, testsOf } from './generated.js';
import { KEEPERS, ROWS, SCORES, TEXTS, VALUES } from './rows.js';
import { IN_PRISMA, openTargets } from './targets.js';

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
  const widened = await conditionOf(rule, { authentication, widen: true });
  const condition =
    widened.widenedBy.length > 0 ? widened : await conditionOf(rule, { authentication });
  const shown = inspect(condition.tree, {
    depth: 9,
    maxArrayLength: 5,
    breakLength: Infinity,
    compact: true,
  });
  let selected;
  for (const name of names) {
    selected = await targets.idsOf(name, condition);
    const relevant = condition.exact ? selected : selected.filter((id) => granted.includes(id));
    expect(relevant, `${name}: ${rule.description}: ${shown}`).toEqual(granted);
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
async function forAll(rules, count, least, names = targets.names) {
  const tally = { all: 0, none: 0, exact: 0, narrower: 0 };
  await fc.assert(
    fc.asyncProperty(rules, async (rule) => {
      tally[await check(rule, names)]++;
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

/** A filter function may give no null. */
const narrowedBy = (filter) =>
  inspect(filter, { depth: 9 }).includes(' null')
    ? allOf(isThird, where(filter))
    : narrowed(allOf(isThird, where(filter)), async () => filter);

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
    filters.map((filter) => narrowedBy(filter)),
    filters.map((filter) => cached(where(filter), { key: ({ id }) => id, ttlMs: 1000, max: 200 })),
  );
  await forAll(combined(leaf), 250, { exact: 0.3, narrower: 0.05 });
});

it('agrees on rules about a related row, which may be null', async () => {
  const ability = createMongoAbility([
    { action: 'read', subject: 'Folder', conditions: { name: { $ne: 'x' } } },
  ]);
  const others = [
    permitAll,
    denyAll,
    expression("filterObject.name != 'y'"),
    casl(() => ability, { action: 'read', mapping: { type: 'Folder' } }),
  ];
  const ofFolder = fc.oneof(
    rulesOn({ name: testsOf(VALUES['folder.name']) }),
    fc.constantFrom(...others.map((rule) => ({ rule, text: rule.description }))),
  );
  const rules = rulesVia('folder', ofFolder, rulesOn({ level: testsOf(VALUES.level) }));
  const oracles = targets.names.map((name) => [name, new Oracle()]);
  for (const rule of fc.sample(rules, runs(40))) {
    for (const [name, oracle] of oracles) {
      const select = async (condition) =>
        (await targets.idsOf(name, condition)).map((id) => ({ id }));
      await oracle.check(rule, ROWS, { [name]: select });
    }
  }
  for (const [name, oracle] of oracles) {
    // These have a column for the folder's name, and none for the folder.
    const mayRefuse = /json|drizzle|mongoose|(mysql|sqlite) (knex|kysely)/.test(name);
    expect(oracle.shares().some, name).toBeGreaterThan(mayRefuse ? 0.1 : 0.5);
    if (!mayRefuse) expect(oracle.shares().refused, name).toBe(0);
  }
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
      mapping: { type: 'Doc' },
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
  const mapping = {
    type: 'row',
    id: { field: 'id', type: 'number' },
    attributes: { author: 'owner', kind: 'kind', level: 'level', open: 'open' },
  };
  const ruleFor = (action, more = {}) => cerbos(client, { action, mapping, plan: true, ...more });
  const outcomes = [];
  for (const action of ['own', 'low', 'odd', 'guarded', 'unknown']) {
    outcomes.push(await check(ruleFor(action)));
    await check(not(ruleFor(action)));
  }
  expect(outcomes).toEqual(['narrower', 'narrower', 'narrower', 'narrower', 'none']);
  expect(await check(ruleFor('own'), ['sql'], admin)).toBe('all');
  expect(await check(ruleFor('own', { plan: false }))).toBe('all');
});

const fewOf = (value) => fc.array(value, { maxLength: 3 });
const text = fc.constantFrom(...TEXTS, 'a', 'ce', '%', '_', '\\', 'A');
const tag = fc.constantFrom(...TEXTS.slice(0, 9));
const rank = fc.constantFrom(...VALUES.level);
const user = fc.constantFrom('alice', 'bob', 'Alice', null);
const score = fc.constantFrom(...SCORES, 0.70000001);
const ORDERINGS = ['$lt', '$lte', '$gt', '$gte'];
const withNegation = (leaf) =>
  fc.oneof(
    leaf,
    leaf.map((each) => not(each)),
  );

/** Prisma gives an empty list for a null one, so the rule would judge other rows than these. */
const allButPrisma = () => targets.names.filter((name) => name !== 'prisma');

it('agrees on lists, on members and on texts that a collation would confuse', async () => {
  const member = fc.oneof(
    fc.record({ user: fc.oneof(user, oneOf(['$ne'], user), oneOf(['$startsWith'], text)) }),
    fc.record({ user, rank: oneOf([...ORDERINGS, '$ne'], rank) }),
    fc.record({ teams: fc.record({ $some: fc.record({ name: testOf('folder.name') }) }) }),
  );
  const filters = fc.oneof(
    fc.record({
      title: fc.oneof(oneOf(['$eq', '$ne'], text), oneOf(['$in', '$nin'], fewOf(text))),
    }),
    fc.record({ title: oneOf(['$startsWith', '$endsWith'], text) }),
    fc.record({ tags: fc.oneof(oneOf(['$contains'], tag), oneOf(['$overlaps'], fewOf(tag))) }),
    fc.record({ ranks: fc.oneof(oneOf(['$contains'], rank), oneOf(['$overlaps'], fewOf(rank))) }),
    fc.record({ members: fc.record({ $some: member }) }),
  );
  await forAll(withNegation(filters.map((filter) => where(filter))), 150, { exact: 0.6 });
  const leaf = fc.oneof(
    filters.map((filter) => where(filter)),
    filters.map((filter) => narrowedBy(filter)),
  );
  await forAll(combined(leaf), 60, { exact: 0.1, narrower: 0.1 });
});

it('agrees on fractions in a column of single precision', async () => {
  const test = fc.oneof(
    oneOf([...ORDERINGS, '$eq', '$ne'], score),
    oneOf(['$in', '$nin'], fewOf(score)),
  );
  // Prisma refuses such a column.
  const others = allButPrisma();
  await forAll(
    withNegation(test.map((each) => where({ score: each }))),
    60,
    { exact: 0.6 },
    others,
  );
  for (const name of [...ORDERINGS, '$eq', '$ne'])
    expect(await check(where({ score: { [name]: 0.7 } }), others)).toBe('exact');
  const many = range(1500).map((n) => n / 10);
  expect(await check(where({ score: { $in: many } }), others)).toBe('exact');
});

it('agrees on long lists of texts, and on very many rules', async () => {
  const texts = [...range(1500).map((n) => `user ${n}`), 'alice', 'a_'];
  for (const filter of [
    { title: { $in: texts } },
    { tags: { $overlaps: texts } },
    { big: { $in: range(1500).map((n) => 2n ** 60n - BigInt(n)) } },
    { members: { $some: { user: { $in: texts } } } },
  ]) {
    expect([await check(where(filter)), await check(not(where(filter)))]).toEqual([
      'exact',
      'exact',
    ]);
  }
  const many = anyOf(...range(1200).map((id) => where({ id: id * 2 })));
  expect(await check(many, ['sqlite json', 'mysql json', 'sql'])).toBe('exact');
});

it('agrees on lists and searches in expressions', async () => {
  const atom = fc.oneof(
    tag.map((value) => ['tags.contains', value]),
    rank.map((value) => ['ranks.contains', value]),
    fc.tuple(fc.constantFrom('title.startsWith', 'title.endsWith', 'title.contains'), text),
    fc.constant(['folder.name.contains', 'x']),
  );
  const leaf = atom.map(([call, value]) =>
    expression(`filterObject.${call}(@given.value)`, { beans: { given: { value } } }),
  );
  await forAll(combined(leaf), 80, { exact: 0.4 }, allButPrisma());
  const inList = expression("filterObject.ranks.contains(2) or filterObject.title.endsWith('_')");
  expect(await check(inList)).toBe('exact');
});

const abilities = (conditions, create) =>
  withNegation(
    fc
      .array(fc.record({ conditions, inverted: fc.constantFrom(false, false, true) }), {
        minLength: 1,
        maxLength: 3,
      })
      .map((rules) => {
        // CASL does not read an object with no prototype as conditions, and the copy has one.
        const ability = create(
          structuredClone(rules).map((rule) => ({ action: 'read', subject: 'Doc', ...rule })),
        );
        return casl(() => ability, { action: 'read', mapping: { type: 'Doc' } });
      }),
  );

it("agrees on Mongo-style CASL's lists, members and ids", async () => {
  const keeper = fc.constantFrom(...KEEPERS);
  const conditions = fc.oneof(
    fc.record({
      tags: fc.oneof(tag, oneOf(['$ne'], tag), oneOf(['$in', '$nin', '$all'], fewOf(tag))),
    }),
    fc.record({
      tags: fc.constantFrom(null, { $size: 0 }, { $size: 2 }, { $exists: true }, { $regex: '^a_' }),
    }),
    fc.record({
      ranks: fc.oneof(rank, oneOf(ORDERINGS, rank), oneOf(['$elemMatch'], oneOf(ORDERINGS, rank))),
    }),
    fc.record({
      'members.user': fc.oneof(user, oneOf(['$ne'], user), oneOf(['$nin'], fewOf(user))),
    }),
    fc.record({ 'members.teams.name': fc.constantFrom('x', { $ne: 'y' }) }),
    fc.record({
      members: fc.record({ $elemMatch: fc.record({ user, rank: oneOf(ORDERINGS, rank) }) }),
    }),
    fc.record({
      keeper: fc.oneof(keeper, oneOf(['$ne'], keeper), oneOf(['$in', '$nin'], fewOf(keeper))),
    }),
    fc.record({ title: oneOf(['$regex'], fc.constantFrom('^a\\.', 'ce$', '%', '^alice$', '^a.')) }),
  );
  await forAll(
    abilities(conditions, createMongoAbility),
    150,
    { exact: 0.2, narrower: 0.05 },
    allButPrisma(),
  );
  for (const each of [{ ranks: 2 }, { 'members.user': 'alice' }, { keeper: KEEPERS[0] }]) {
    const ability = createMongoAbility([{ action: 'read', subject: 'Doc', conditions: each }]);
    expect(await check(casl(() => ability, { action: 'read', mapping: { type: 'Doc' } }))).toBe(
      'exact',
    );
  }
});

it('agrees on the abilities of @casl/prisma', async () => {
  const ofText = (value) =>
    fc.oneof(
      value,
      oneOf(['equals', 'not'], value),
      oneOf(['in', 'notIn'], fewOf(text)),
      oneOf(['startsWith', 'endsWith', 'contains'], text),
    );
  const member = fc.oneof(
    fc.record({ user: ofText(user) }),
    fc.record({ user, rank: oneOf(['gt', 'lte'], rank) }),
    fc.constantFrom({}, { teams: { some: { name: 'x' } } }, { teams: { none: {} } }),
  );
  const leaf = fc.oneof(
    fc.record({ title: ofText(text) }),
    fc.record({ kind: fc.constantFrom('a', { not: 'a' }, { not: { in: ['b'] } }) }),
    fc.record({ level: oneOf(['lt', 'lte', 'gt', 'gte'], rank) }),
    fc.record({
      ranks: fc.oneof(
        oneOf(['has'], rank),
        oneOf(['hasSome', 'hasEvery'], fewOf(rank)),
        oneOf(['isEmpty'], fc.boolean()),
      ),
    }),
    fc.record({ members: oneOf(['some', 'every', 'none'], member) }),
    fc.record({
      folder: oneOf(['is', 'isNot'], fc.record({ name: ofText(fc.constantFrom('x', null)) })),
    }),
  );
  const conditions = fc.oneof(leaf, leaf, oneOf(['AND', 'OR', 'NOT'], fewOf(leaf)));
  await forAll(abilities(conditions, createPrismaAbility), 200, { exact: 0.25, narrower: 0.05 });
  for (const each of [
    { owner: 'alice' },
    { tags: { has: 'alice' } },
    { folder: { is: { name: 'x' } } },
    { folder: { isNot: { name: 'x' } } },
    { members: { every: { user: 'alice' } } },
    { OR: [{ title: { startsWith: 'a_' } }, { level: { gte: 2 } }] },
  ]) {
    const ability = createPrismaAbility([{ action: 'read', subject: 'Doc', conditions: each }]);
    const rule = casl(() => ability, { action: 'read', mapping: { type: 'Doc' } });
    expect(await check(rule), JSON.stringify(each)).toBe('exact');
  }
  const unfiled = createPrismaAbility([
    { action: 'read', subject: 'Doc', conditions: { folder: null } },
  ]);
  const rule = casl(() => unfiled, { action: 'read', mapping: { type: 'Doc' } });
  expect(await check(rule, ['prisma', 'mongo', 'mysql tables'])).toBe('exact');
});

describe("a real Cerbos's plans for lists, texts, dates and ids", () => {
  let ruleFor;
  beforeAll(async () => {
    const rule = (action, effect, match) => ({
      actions: [action],
      effect,
      roles: ['USER'],
      ...(match && { condition: { match } }),
    });
    const rules = Object.entries(CONDITIONS).flatMap(([name, expr]) => [
      rule(`if:${name}`, 'EFFECT_ALLOW', { expr }),
      rule(`unless:${name}`, 'EFFECT_DENY', { expr }),
      rule(`only:${name}`, 'EFFECT_DENY', { none: { of: [{ expr }] } }),
    ]);
    rules.push(rule('unless:*', 'EFFECT_ALLOW'), rule('only:*', 'EFFECT_ALLOW'));
    const folder = mkdtempSync(join(tmpdir(), 'stream-authz-policies-'));
    const resourcePolicy = { version: 'default', resource: 'row', rules };
    writeFileSync(
      join(folder, 'row.json'),
      JSON.stringify({ apiVersion: 'api.cerbos.dev/v1', resourcePolicy }),
    );
    const server = await startCerbos(folder);
    const client = new GRPC(server.grpc, { tls: false });
    ruleFor = (action, mapping) => cerbos(client, { action, mapping, plan: true });
    return async () => {
      client.close();
      await server.stop();
      rmSync(folder, { recursive: true });
    };
  });

  const FIELDS = ['kind', 'level', 'at', 'score', 'keeper', 'tags', 'ranks', 'members'];
  const mappingWith = (whenNull) => ({
    type: 'row',
    id: { field: 'id', type: 'number' },
    attributes: {
      author: { field: 'title', whenNull },
      ...Object.fromEntries(FIELDS.map((field) => [field, { field, whenNull }])),
    },
  });
  const WIDENED = ['present', 'named', 'correlated', 'prefix-mirrored'];

  it.each(Object.keys(CONDITIONS))('agree on %s, in a rule that allows or denies', async (name) => {
    // Prisma reads a null list as empty, and refuses a column of single precision.
    const names = /tags|score/.test(CONDITIONS[name]) ? allButPrisma() : targets.names;
    const allowed = await check(ruleFor(`if:${name}`, mappingWith('null')), names);
    if (!WIDENED.includes(name) && name !== 'past' && name !== 'elsewhere')
      expect(allowed).not.toBe('all');
    for (const whenNull of ['null', 'missing']) {
      const [mapping, asked] = [
        mappingWith(whenNull),
        whenNull === 'null' ? names : allButPrisma(),
      ];
      for (const rule of ['if', 'unless', 'only'].map((use) =>
        ruleFor(`${use}:${name}`, mapping),
      )) {
        await check(rule, asked);
        await check(not(rule), asked);
      }
    }
  });

  it('narrow by a list that is never null, and not by an attribute with no field', async () => {
    const mapping = {
      type: 'row',
      id: { field: 'id', type: 'number' },
      attributes: { author: 'title', members: { field: 'members', whenNull: 'never' } },
    };
    for (const name of ['elsewhere', 'id', 'not-id', 'members-agree', 'overlap-mapped']) {
      for (const action of [`if:${name}`, `unless:${name}`])
        expect(await check(ruleFor(action, mapping)), action).toBe('narrower');
    }
    expect(await check(ruleFor('if:shared', mapping))).toBe('all');
  });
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
    expect(await check(rule, ['sql', 'drizzle'])).toBe('exact');
    expect(
      await check(
        rule,
        targets.names.filter((name) => / (?:json|kysely|drizzle)$/.test(name)),
      ),
    ).toBe('exact');
    await expect(check(rule, ['prisma'])).rejects.toEqual(misuse(/more than 15000 values/));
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
      dialect: 'postgres',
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

it("selects the granted rows or refuses, whatever Prisma's types are", async () => {
  const key = 'abcdef01-2345-4678-89ab-cdef01234567';
  await targets.db.exec(`create type "Mood" as enum ('calm', 'cross');
    create table typed as select id, (array['${key}'::uuid, gen_random_uuid()])[id % 3] as key,
      case when id % 2 = 0 then array['${key}'::uuid] end as keys, (array['a', 'abc'])[id % 4]::char(3) as code,
      (array['calm', 'cross'])[id / 4]::"Mood" as mood, id / 2.0::float8 as ratio, array[id % 3] as ranks
    from generate_series(1, 12) id`);
  const fields = {
    ...{
      id: 'Int @id',
      key: 'String? @db.Uuid',
      keys: 'String[] @db.Uuid',
      code: 'String? @db.Char(3)',
    },
    ...{ mood: 'enum?', ratio: 'Float?', ranks: 'Int[]' },
  };
  const keys = [key, key.toUpperCase(), 'no uuid'];
  const tests = {
    ...{ id: testsOf([2, 2.5]), key: testsOf(keys), mood: testsOf(['calm', 'cross']) },
    ratio: testsOf([2, 2.5]),
    keys: oneOf(['$contains'], fc.constantFrom(...keys)),
    ranks: oneOf(['$contains'], fc.constantFrom(1, 1.5)),
  };
  const withPadding = rulesOn({ ...tests, code: testsOf(['a', 'a  ', 'abc']) });
  const rules = fc.oneof(rulesOn(tests), rulesOn(tests), withPadding);
  const { typed } = targets.prisma;
  const prisma = (condition) =>
    typed.findMany({ where: toPrisma(condition, { provider: 'postgresql', fields }) });
  const [oracle, rows] = [new Oracle(), await typed.findMany()];
  for (const rule of fc.sample(rules, runs(100)))
    await oracle.check(rule, rows, { prisma }, { widened: true });
  expect(oracle.shares().some).toBeGreaterThan(0.3);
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

const inPrisma = (condition, options) => toPrisma(condition, { ...IN_PRISMA, ...options });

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
    ['mongo', toMongo, ['$and', '$or', '$nor'], (filter) => targets.mongo.find(filter).toArray()],
    ['prisma', inPrisma, ['AND', 'OR', 'NOT'], (where) => targets.prisma.doc.findMany({ where })],
  ])('stays whole in %s', async (target, translate, [and, or, none], select) => {
    const condition = await conditionOf(ruleFor(target), { widen: true });
    const ours = translate(condition);
    const cases: [object, (row) => boolean][] = [
      [{ id: 7 }, ({ id }) => id === 7],
      [{ id: 50 }, ({ id }) => id === 50],
      [{ [or]: picks }, isPicked],
      [{ [none]: picks, [and]: [{ kind: 'a' }] }, (row) => !isPicked(row) && row.kind === 'a'],
      [translate(await conditionOf(where({ kind: 'b' }))), ({ kind }) => kind === 'b'],
    ];
    for (const [own, matches] of cases) {
      const both = (row) => matches(row) && grants(row);
      for (const [filter, expected] of [
        [translate(condition, { and: own }), both],
        [{ [and]: [ours, own] }, both],
        [{ [or]: [ours, own] }, (row) => matches(row) || grants(row)],
        [{ [none]: [translate(condition, { and: own })] }, (row) => !both(row)],
        [{ [none]: [ours] }, (row) => !grants(row)],
      ]) {
        expect(idsOf(await select(filter)), JSON.stringify(filter)).toEqual(idsWhere(expected));
      }
    }
  });

  it.each([{ AND: [{ id: { not: 7 } }] }, { OR: [{ id: { not: 7 } }] }, { NOT: { id: 7 } }])(
    'stays in a Prisma query whose extension sets %j',
    async (added) => {
      const $allOperations = ({ args, query }) =>
        query({ ...args, where: { ...args.where, ...added } });
      const { doc } = targets.prisma.$extends({ query: { doc: { $allOperations } } });
      const and = inPrisma(await conditionOf(where({ kind: 'a' })));
      const ours = inPrisma(await conditionOf(ruleFor('prisma'), { widen: true }), { and });
      const expected = idsWhere((row) => grants(row) && row.kind === 'a' && row.id !== 7);
      expect(idsOf(await doc.findMany({ where: ours }))).toEqual(expected);
      const { count } = await doc.updateMany({ where: ours, data: { kind: 'a' } });
      expect(count).toBe(expected.length);
    },
  );

  it("limits Prisma's findUnique, update and delete", async () => {
    const { db, prisma } = targets;
    const ours = await conditionOf(ruleFor('prisma'), { widen: true });
    const rows = [ROWS[7], ROWS[50]];
    const expected = rows.map((row) => (grants(row) ? row.id : undefined));
    // Prisma joins the findUnique calls of one tick, here with another user's.
    const everything = await conditionOf(permitAll);
    const found = await Promise.all(
      [ours, everything].flatMap((each) =>
        rows.map(({ id }) => prisma.doc.findUnique({ where: inPrisma(each, { and: { id } }) })),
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
      const updated = await idOf(
        prisma.doc.update({ where: inPrisma(ours, { and: { id } }), data: { kind } }),
      );
      const deleted = await idOf(prisma.doc.delete({ where: inPrisma(ours, { and: { id } }) }));
      expect([updated, deleted]).toEqual([expected[index], expected[index]]);
    }
  });

  it('binds more tightly than AND and NOT in SQL', async () => {
    const { db, kysely } = targets;
    const [sql, forDrizzle, forKysely] = await Promise.all(
      ['sql', 'drizzle', 'kysely'].map((target) => conditionOf(ruleFor(target), { widen: true })),
    );
    const columns = { id: 'id', kind: 'kind' };
    const { text, values } = toSql(sql, { dialect: 'postgres', columns });
    const inKysely = toKysely(forKysely, { dialect: 'postgres', columns });
    const inDrizzle = toDrizzle(forDrizzle, {
      dialect: 'postgres',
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
