// Names, types and documents that the rows of the differential test do not have.
import { createMongoAbility } from '@casl/ability';
import { getTableColumns, sql } from 'drizzle-orm';
import {
  alias,
  char,
  date,
  inet,
  integer,
  interval,
  numeric,
  pgTable,
  text,
  time,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import { blob, sqliteTable } from 'drizzle-orm/sqlite-core';
import { can, not } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { toDrizzle } from 'stream-authz/drizzle';
import { conditionOf, readPage, toMongo, toSql, where } from 'stream-authz/query';
import { restrict as restrictKnex } from 'stream-authz/knex';
import { restrict as restrictTypeOrm } from 'stream-authz/typeorm';
import { EntitySchema } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { range } from '../../support/kinds.js';
import { connect, DIALECTS } from './connections.js';
import { connectToMongo, ObjectId, UUID } from './mongo-targets.js';

const secret = 'a secret for the tests, and for nothing else';
const idsOf = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);

async function open(dialect, entities) {
  const clients = await connect(dialect, entities);
  onTestFinished(clients.close);
  return clients;
}

async function allPages(rule, options, read = readPage) {
  const items = [];
  for (let page = { next: null }; page.next !== undefined; items.push(...page.items))
    page = await read(rule, { size: 7, secret, after: page.next, ...options });
  return items;
}

describe.each(DIALECTS)('%s', (dialect) => {
  it('takes names that are keywords or hold quotes, and a table that refers to itself', async () => {
    const { query, knex } = await open(dialect);
    const odd = `a"\`' $1${dialect === 'postgres' ? '?' : ''}`;
    const quote = (name) =>
      dialect === 'postgres'
        ? `"${name.replaceAll('"', '""')}"`
        : `\`${name.replaceAll('`', '``')}\``;
    await query(`create table ${quote('order')} (id int, parent int, ${quote(odd)} text)`);
    await query(
      `insert into ${quote('order')} values (1, null, 'y'), (2, 1, 'x'), (3, 2, 'y'), (4, 3, 'y')`,
    );
    const children = (more) => ({
      table: 'order',
      on: { parent: 'order.id' },
      columns: { odd: [odd], ...more },
    });
    const options = { dialect, columns: { children: children({ children: children() }) } };
    const filter = { children: { $some: { odd: 'x', children: { $some: { odd: 'y' } } } } };
    const condition = await conditionOf(where(filter));
    const { text, values } = toSql(condition, options);
    expect(idsOf(await query(`select id from ${quote('order')} where ${text}`, values))).toEqual([
      1,
    ]);
    expect(idsOf(await restrictKnex(knex('order'), condition, options))).toEqual([1]);
  });

  it('finds what TypeORM has saved, and pages it with its members', async () => {
    const id = { type: Number, primary: true };
    const Doc = new EntitySchema({
      name: 'doc',
      columns: {
        id,
        isOpen: { type: Boolean, name: 'is_open' },
        at: { type: Date },
        tags: { type: 'simple-json' },
      },
      relations: {
        members: { type: 'one-to-many', target: 'member', inverseSide: 'doc', cascade: true },
      },
    });
    const Member = new EntitySchema({
      name: 'member',
      columns: { id, user: { type: String } },
      relations: { doc: { type: 'many-to-one', target: 'doc' } },
    });
    const { typeorm } = await open(dialect, [Doc, Member]);
    await typeorm.synchronize();
    const docs = typeorm.getRepository(Doc);
    const rows = range(60).map((id) => ({
      id,
      isOpen: id % 2 === 0,
      at: new Date(1e12 + id * 1000),
      tags: [`t${id % 3}`],
      members: [
        { id: id * 2, user: 'bob' },
        { id: id * 2 + 1, user: id % 5 ? 'ann' : 'Ann' },
      ],
    }));
    await docs.save(rows);
    const rule = where({
      isOpen: true,
      at: { $gte: rows[10].at },
      tags: { $overlaps: ['t0', 't1'] },
      members: { $some: { user: 'ann' } },
    });
    const columns = {
      isOpen: 'doc.is_open',
      at: 'doc.at',
      tags: { jsonList: 'doc.tags' },
      members: { table: 'member', on: { docId: 'doc.id' }, columns: { user: 'user' } },
    };
    let rowsRead = 0;
    const items = await allPages(rule, {
      size: 100,
      keyOf: (doc) => doc.id,
      async read({ condition, after = -1, limit }) {
        const found = await restrictTypeOrm(docs.createQueryBuilder('doc'), condition, { columns })
          .leftJoinAndSelect('doc.members', 'member')
          .where('doc.id > :after', { after })
          .orderBy('doc.id')
          .take(limit)
          .getMany();
        rowsRead += found.length;
        return found;
      },
    });
    const expected = range(60).filter((id) => id >= 10 && id % 2 === 0 && id % 3 < 2 && id % 5);
    expect([idsOf(items), rowsRead]).toEqual([expected, expected.length]);
  });
});

it('compares exactly on PostgreSQL columns that ignore case or change their text', async () => {
  const { query } = await open('postgres');
  await query(`create extension citext;
    create table t (id int, name citext, code char(3), host inet);
    insert into t values (1, 'ann', 'a', '10.0.0.1'), (2, 'Ann', 'abc', '10.0.0.2'), (3, null, null, null)`);
  const columns = { name: 'name', code: 'code', host: 'host' };
  const select = async (rule) => {
    const { text, values } = toSql(await conditionOf(rule), { dialect: 'postgres', columns });
    return idsOf(await query(`select id from t where ${text}`, values));
  };
  for (const filter of [
    { name: 'ann' },
    { name: { $startsWith: 'a' } },
    { code: 'a  ' },
    { host: '10.0.0.1' },
  ])
    expect([await select(where(filter)), await select(not(where(filter)))]).toEqual([[1], [2, 3]]);
  expect(await select(where({ host: { $startsWith: '10.0.0.1/' } }))).toEqual([]);
});

it('looks at the type inside a PostgreSQL domain or array', async () => {
  const { query } = await open('postgres');
  await query(`create domain rank as int; create domain grade as rank;
    create table t as select 1 as id, 7::grade as level, array['7'] as tags`);
  const columns = { level: 'level', tags: { list: 'tags' } };
  for (const [filter, expected] of [
    [{ level: 7, tags: { $contains: '7' } }, [1]],
    [{ level: '7' }, []],
    [{ tags: { $contains: 7 } }, []],
  ]) {
    const condition = await conditionOf(where(filter));
    const { text, values } = toSql(condition, { dialect: 'postgres', columns });
    expect(idsOf(await query(`select id from t where ${text}`, values))).toEqual(expected);
  }
});

it("takes no other spelling of a UUID for it, and follows Drizzle's casing into a subquery", async () => {
  const { query, drizzle } = await open('postgres');
  const key = 'abcdef01-2345-4678-89ab-cdef01234567';
  await query(`create table docs as select 1 as id, '${key}'::uuid as key, array['${key}'::uuid] as keys, 'b'::char(3) as code, array['b'::char(3)] as codes;
    create table members as select 1 as doc_id, 'ann' as user_id`);
  const docs = pgTable('docs', {
    id: integer(),
    key: uuid(),
    keys: uuid().array(),
    code: char(),
    codes: char().array(),
  });
  const members = pgTable('members', { docId: integer(), userId: text() });
  const columns = {
    ...getTableColumns(docs),
    members: { table: members, on: { doc_id: docs.id }, columns: members },
  };
  const db = drizzle({ casing: 'snake_case' });
  const count = async (rule) =>
    (
      await db
        .select()
        .from(docs)
        .where(toDrizzle(await conditionOf(rule), { columns }))
    ).length;
  for (const [filter, matches] of [
    [{ key }, 1],
    [{ key: key.toUpperCase() }, 0],
    [{ keys: { $contains: key } }, 1],
    [{ keys: { $contains: key.replaceAll('-', '') } }, 0],
    [{ code: { $endsWith: 'b' } }, 0],
    [{ code: 'b' }, 0],
    [{ code: 'b  ' }, 1],
    [{ codes: { $contains: 'b' } }, 0],
    [{ codes: { $contains: 'b  ' } }, 1],
    [{ members: { $some: { userId: 'ann' } } }, 1],
  ]) {
    expect([await count(where(filter)), await count(not(where(filter)))]).toEqual([
      matches,
      1 - matches,
    ]);
  }
});

it('takes no other spelling for what Drizzle reads as a string', async () => {
  const { query, drizzle } = await open('postgres');
  const db = drizzle();
  for (const [type, column, other] of [
    ['numeric(5,2)', numeric, '1.5'],
    ['timestamp', () => timestamp({ mode: 'string' }), '2020-01-02T03:04:05'],
    ['date', date, '2020-1-2'],
    ['time', time, '3:04'],
    ['interval', interval, '60 minutes'],
    ['inet', inet, '10.0.0.1/32'],
  ]) {
    await query(`drop table if exists t;
      create table t as select '${other}'::${type} as one, array['${other}'::${type}] as many`);
    const t = pgTable('t', { one: column(), many: column().array() });
    const [{ one }] = await db.select({ one: t.one }).from(t);
    expect(one).not.toBe(other);
    const count = async (rule) => db.$count(t, toDrizzle(await conditionOf(rule), { columns: t }));
    for (const [value, matches] of [
      [one, 1],
      [other, 0],
    ]) {
      for (const filter of [
        { one: value },
        { one: { $in: [value] } },
        { many: { $contains: value } },
      ]) {
        const counts = [await count(where(filter)), await count(not(where(filter)))];
        expect(counts, `${type} ${value}`).toEqual([matches, 1 - matches]);
      }
    }
  }
});

it("refuses a range on SQLite's bigint blob, whose digits do not sort as numbers", async () => {
  const { query, drizzle } = await open('sqlite');
  await query('create table t (amount blob)');
  const [db, t] = [drizzle(), sqliteTable('t', { amount: blob({ mode: 'bigint' }) })];
  await db.insert(t).values([{ amount: 9n }, { amount: 1000n }]);
  for (const columns of [t, { amount: { column: t.amount } }]) {
    const select = async (amount) =>
      db
        .select()
        .from(t)
        .where(toDrizzle(await conditionOf(where({ amount })), { columns }));
    expect(await select({ $in: [9n, 10n] })).toEqual([{ amount: 9n }]);
    for (const test of ['$lt', '$lte', '$gt', '$gte'])
      await expect(select({ [test]: 500n })).rejects.toThrow(/"amount" that it cannot test/);
  }
});

describe('Drizzle, where a member has columns of the same names as its row', () => {
  const fields = () => ({ id: integer(), parent: integer(), name: text() });
  const [docs, members] = [pgTable('docs', fields()), pgTable('members', fields())];
  const visible = async (table, name = table.name) =>
    toDrizzle(await conditionOf(where({ members: { $some: { name: 'bob' } } })), {
      columns: {
        ...getTableColumns(docs),
        members: { table, on: { parent: docs.id }, columns: { name } },
      },
    });

  it("tests the member's column in findMany and in a selected field", async () => {
    const { query, drizzle } = await open('postgres');
    await query(`create table docs (id int, parent int, name text);
      insert into docs values (1, null, 'ann'), (2, 1, 'bob'), (3, 2, 'cat');
      create table members as select * from docs`);
    const db = drizzle({ schema: { docs } });
    for (const test of [
      await visible(members),
      await visible(docs),
      await visible(members, sql`lower(name)`),
    ]) {
      expect(idsOf(await db.query.docs.findMany({ where: test }))).toEqual([1]);
      const flagged = await db.select({ id: docs.id, isVisible: test }).from(docs);
      expect(idsOf(flagged.filter(({ isVisible }) => isVisible))).toEqual([1]);
    }
  });

  it('refuses an alias for the joined table, whose name may be that of another table', async () => {
    await expect(visible(alias(docs, 'members'))).rejects.toThrow(/Give the table itself/);
  });

  it("refuses an expression with the member's column, which would be read from another table", async () => {
    for (const table of [members, docs]) {
      const lower = sql`lower(${table.name})`;
      for (const name of [lower, sql`trim(${lower})`, sql`concat${[lower]}`, lower.as('name')])
        await expect(visible(table, name)).rejects.toThrow(/Write its name as text/);
    }
  });
});

it('compares with a column that stores its own form of a value', async () => {
  const { query } = await open('sqlite');
  await query('create table t (id int, at int)');
  await query('insert into t values (1, 10), (2, 11), (3, 12)');
  const at = { column: 'at', encode: (date) => Math.floor(date.getTime() / 1000) };
  const condition = await conditionOf(
    where({ at: { $gt: new Date(10_500), $lt: new Date(11_500) } }),
  );
  const { text, values } = toSql(condition, { dialect: 'sqlite', columns: { at } });
  expect(idsOf(await query(`select id from t where ${text}`, values))).toEqual([2]);
});

describe('pages in the order of a timestamp', () => {
  async function pagesOf(time, select, position, keyOf) {
    const { query } = await open('postgres');
    await query(
      `create table docs as select id, 'ann' as owner, ${time} as created_at from generate_series(1, 100) id`,
    );
    const items = await allPages(where({ owner: 'ann' }), {
      keyOf,
      read({ condition, after = ['infinity', 0], limit }) {
        const options = { dialect: 'postgres', columns: { owner: 'owner' }, firstParameter: 4 };
        const { text, values } = toSql(condition, options);
        return query(
          `select *, ${select} as position from docs where (${position}, id) < ($1, $2) and ${text}
           order by ${position} desc, id desc limit $3`,
          [...after, limit, ...values],
        );
      },
    });
    return items.map(({ id }) => id);
  }
  const byPosition = (doc) => [doc.position, doc.id];

  it('give every row, with microseconds and nulls, as the manual shows', async () => {
    const time = `'2024-01-01'::timestamptz + case when id > 20 then id / 2 end * interval '30 microseconds'`;
    const position = `coalesce(created_at, '-infinity')`;
    expect(await pagesOf(time, `to_json(${position})`, position, byPosition)).toEqual(
      range(100).map((index) => 100 - index),
    );
  });

  it.each([
    ['a Date', 'created_at', byPosition],
    ['the text of a Date', 'created_at', (doc) => [doc.position.toISOString(), doc.id]],
    ['seconds', `to_json(date_trunc('second', created_at))`, byPosition],
  ])('are refused if the key is cut short to %s', async (_, select, keyOf) => {
    const time = `'2024-01-01 00:00:00.123456'::timestamptz`;
    await expect(pagesOf(time, select, 'created_at', keyOf)).rejects.toThrow(/would be lost/);
  });
});

describe('MongoDB', () => {
  async function collectionOf(rows) {
    const connection = await connectToMongo();
    onTestFinished(() => connection.close());
    await connection.db.collection('docs').insertMany(rows);
    return Object.assign(connection.db.collection('docs'), { connection });
  }
  const caslRule = (conditions) =>
    casl(() => createMongoAbility([{ action: 'read', subject: 'Doc', conditions }]), {
      action: 'read',
      mapping: { type: 'Doc' },
    });
  const [ann, bob, key] = [new ObjectId(), new ObjectId(), new UUID()];

  it('agrees on ids, their texts and missing fields', async () => {
    const docs = await collectionOf(
      [
        { owner: ann, readers: [bob], members: [{ user: ann }], key },
        { owner: bob, readers: [bob, ann], members: [{ user: bob }, {}], key: new UUID() },
        { owner: null, readers: [], members: [], key: null },
        {},
      ].map((row, id) => ({ id, ...row })),
    );
    const rows = await docs.find().toArray();
    const lenient = (filter) => where(filter, { missing: 'null' });
    const cases = [
      ...[{ owner: ann }, { owner: { $in: [ann, null] } }, { owner: { $gt: ann } }, { key }].map(
        lenient,
      ),
      ...[
        { readers: { $contains: ann } },
        { members: { $some: { user: ann } } },
        { members: { $some: { user: null } } },
      ].map(lenient),
      ...[ann, `${ann}`].flatMap((id) =>
        [
          { owner: id },
          { readers: id },
          { 'members.user': id },
          { members: { $elemMatch: { user: id } } },
        ].map(caslRule),
      ),
      ...[
        { owner: { $nin: [null] } },
        { owner: { $in: [null] } },
        { owner: null },
        { owner: { $exists: false } },
      ].map(caslRule),
      caslRule({ key: `${key}` }),
    ];
    const bson = { ObjectId, UUID };
    for (const [index, leaf] of cases.entries()) {
      for (const rule of [leaf, not(leaf)]) {
        const answers = await Promise.all(rows.map((row) => can(rule, row)));
        const granted = range(4).filter((id) => answers[id]);
        const condition = await conditionOf(rule).catch(() => conditionOf(rule, { widen: true }));
        const selected = idsOf(await docs.find(toMongo(condition, { bson })).toArray());
        expect(granted.length, `case ${index}`).toBeGreaterThan(0);
        expect(
          selected.filter((id) => condition.exact || answers[id]),
          `case ${index}`,
        ).toEqual(granted);
      }
    }
  });

  it("finds an ObjectId by its text in the index, with Mongoose or the driver's classes", async () => {
    const docs = await collectionOf(
      range(500).map((id) => ({ id, owner: id === 7 ? ann : new ObjectId() })),
    );
    await docs.createIndex({ owner: 1 });
    const Doc = docs.connection.model('Doc', new docs.connection.base.Schema({ owner: ObjectId }));
    const condition = await conditionOf(caslRule({ owner: `${ann}` }));
    expect(() => toMongo(condition)).toThrow(/Pass bson/);
    for (const query of [
      Doc.find(toMongo(condition, { model: Doc })),
      docs.find(toMongo(condition, { bson: { ObjectId, UUID } })),
    ]) {
      const [{ executionStats }] = [await query.explain('executionStats')].flat();
      expect(executionStats.nReturned).toBe(1);
      expect(executionStats.totalDocsExamined).toBeLessThan(5);
    }
  });

  it('pages by ObjectId, also in a process that has seen none yet', async () => {
    const docs = await collectionOf(range(40).map((id) => ({ id, kind: id % 2 })));
    const options = {
      keyOf: (doc) => doc._id,
      read: ({ condition, after, limit }) =>
        docs
          .find(toMongo(condition, { and: after && { _id: { $gt: after } } }))
          .sort({ _id: 1 })
          .limit(limit)
          .toArray(),
    };
    const afresh = async (...args) => {
      vi.resetModules();
      return (await import('stream-authz/query')).readPage(...args);
    };
    for (const read of [readPage, afresh])
      expect((await allPages(where({ kind: 0 }), options, read)).map(({ id }) => id)).toEqual(
        range(20).map((n) => n * 2),
      );
  });
});
