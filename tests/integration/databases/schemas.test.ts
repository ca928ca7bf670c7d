// Generated rules on generated schemas. The rule judges the rows as the driver reads them back.
import { createMongoAbility } from '@casl/ability';
import { sql as drizzleSql } from 'drizzle-orm';
import fc from 'fast-check';
import mongoose from 'mongoose';
import { anyOf, not, via } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { toDrizzle } from 'stream-authz/drizzle';
import { restrict as restrictKnex } from 'stream-authz/knex';
import { toKysely } from 'stream-authz/kysely';
import { conditionOf, toMongo, toSql, where } from 'stream-authz/query';
import { restrict as restrictTypeOrm } from 'stream-authz/typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { misuse, range } from '../../support/kinds.js';
import { runs } from '../../support/properties.js';
import { connect, DIALECTS } from './connections.js';
import { oneOf, Oracle, rulesOn, rulesVia, testsOf } from './generated.js';
import { connectToMongo } from './mongo-targets.js';

const NAMES = ['ann', 'Ann', 'ánn', 'ann ', 'a_n', 'an'];
const KEY = 'abcdef01-2345-4678-89ab-cdef01234567';
const DATES = [1e12, 1e12 + 1000, 1e12 + 1400, 38e11].map((time) => new Date(time));
const WHOLE = [-1, 0, 2, 2.5];

const texts = (...types) => types.map((type) => ({ type, values: NAMES }));
const sqliteDates = (type, encode, decode) => ({ type, values: DATES, encode, decode });

/** Each column type, with values to store. They and the values that are read back are the operands. */
const COLUMNS = {
  postgres: [
    ...texts('text', 'varchar(9)', 'citext', 'char(5)', 'text collate loose'),
    { type: 'uuid', values: [KEY, KEY.toUpperCase(), `0${KEY.slice(1)}`] },
    { type: 'numeric(5,2)', values: ['1.5', '1.50', '2'] },
    { type: 'bigint', values: ['7', '007', '70'] },
    { type: 'inet', values: ['10.0.0.1', '10.0.0.1/32', '10.0.0.0/8'] },
    { type: 'int', values: [-1, 0, 2], operands: WHOLE },
    { type: 'real', values: [0.1, 0.7, 2] },
    ...['timestamptz', 'timestamp(0)', 'date'].map((type) => ({ type, values: DATES })),
  ],
  mysql: [
    ...texts('varchar(9)', 'char(5)', 'varchar(9) collate utf8mb4_bin', 'text charset latin1'),
    { type: "enum('ann', 'bob')", values: ['ann', 'ANN', 'bob'] },
    { type: 'decimal(5,2)', values: ['1.5', '1.50', '2'] },
    { type: 'int', values: [-1, 0, 2], operands: WHOLE },
    { type: 'float', values: [0.1, 0.7, 2, 123_456] },
    ...['datetime(3)', 'datetime', 'date'].map((type) => ({ type, values: DATES })),
  ],
  sqlite: [
    ...texts('text', 'text collate nocase', 'text collate rtrim'),
    { type: 'integer', values: [-1, 0, 2], operands: WHOLE },
    { type: 'real', values: [0.1, 0.7, 2] },
    sqliteDates('integer', Number, (time) => new Date(time)),
    sqliteDates(
      'integer',
      (at) => Math.floor(at / 1000),
      (time) => new Date(time * 1000),
    ),
    sqliteDates(
      'text',
      (at) => at.toISOString(),
      (text) => new Date(text),
    ),
  ],
};

/** Each target on the table `docs`, with the caller's own OR around the condition where it can be. */
function targetsOf(dialect, { query, knex, typeorm, kysely, drizzle }, columns) {
  const options = { dialect, columns };
  return {
    sql(condition) {
      const { text, values } = toSql(condition, options);
      return query(`select id from docs where id < 0 or ${text}`, values);
    },
    knex: (condition) =>
      restrictKnex(knex('docs').whereRaw('id < 4 or id = 4'), condition, { columns }).orWhere(
        'id',
        '>',
        4,
      ),
    typeorm(condition) {
      const builder = typeorm.createQueryBuilder().select('docs.id', 'id').from('docs', 'docs');
      return restrictTypeOrm(builder, condition, { columns })
        .where('id < 4')
        .orWhere('id >= 4')
        .getRawMany();
    },
    kysely: (condition) =>
      kysely.selectFrom('docs').select('id').where(toKysely(condition, options)).execute(),
    drizzle: (condition) =>
      drizzle()
        .select({ id: drizzleSql`id` })
        .from(drizzleSql`docs`)
        .where(toDrizzle(condition, options)),
  };
}

/** Documents in which any field may be null, be missing, or have another type. */
const MIXED = range(36).map((id) => {
  const pick = (values, step) => values[Math.floor(id / step + id * step) % values.length];
  const name = (step) => pick([...NAMES, null, undefined, 7, ['ann']], step);
  const document = {
    id,
    owner: name(1.5),
    level: pick([0, 2, 2, 3, null, undefined, '2'], 2),
    folder: pick([{ name: name(3) }, { name: name(2.5) }, null, undefined, [{ name: 'ann' }]], 7),
    tags: pick([[], ['ann'], ['Ann', null], ['an', 'ann'], ['ann', 7], 'ann', null, undefined], 5),
    members: pick(
      [[], [{ user: 'ann' }], [{ user: name(2) }, { user: 'Ann' }], [{}], ['ann'], null, undefined],
      4,
    ),
  };
  return JSON.parse(JSON.stringify(document));
});

const testsOfDocuments = (prefix) => ({
  [`${prefix}owner`]: testsOf(NAMES),
  [`${prefix}level`]: testsOf(WHOLE),
  [`${prefix}folder.name`]: testsOf(NAMES),
  [`${prefix}tags`]: oneOf(['$contains'], fc.constantFrom(...NAMES)),
  [`${prefix}members`]: oneOf(['$some'], oneOf(['user'], testsOf(NAMES))),
});
const rulesOnDocuments = (prefix) =>
  fc.oneof(...['fail', 'null'].map((missing) => rulesOn(testsOfDocuments(prefix), { missing })));

const rulesViaFolder = (prefix) =>
  rulesVia(
    `${prefix}folder`,
    fc.oneof(...['fail', 'null'].map((missing) => rulesOn({ name: testsOf(NAMES) }, { missing }))),
    rulesOn({ [`${prefix}level`]: testsOf(WHOLE) }),
  );

/** After a null folder, the rule still asks about the level, and fails before it gets to the id. */
const failingAfterNull = (prefix) => ({
  rule: anyOf(
    not(anyOf(via(`${prefix}folder`, where({ name: 'ann' })), where({ [`${prefix}level`]: 2 }))),
    where({ [`${prefix}id`]: { $gte: 0 } }),
  ),
  text: 'anyOf(not(anyOf(via(folder), level)), id)',
});

describe.each(DIALECTS)('%s', (dialect) => {
  async function open() {
    const clients = await connect(dialect);
    onTestFinished(clients.close);
    return clients;
  }

  it('selects the granted rows, whatever the columns are', async () => {
    const clients = await open();
    const { query, knex } = clients;
    if (dialect === 'postgres')
      await query(`create extension citext;
        create collation loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`);
    const [oracle, all] = [new Oracle(), COLUMNS[dialect]];
    // Every type is the first column once, beside generated others.
    const others = fc.sample(fc.tuple(fc.constantFrom(...all), fc.boolean()), runs(all.length));
    for (const [index, [second, isNullable]] of others.entries()) {
      const first = all[index % all.length];
      const stored = ({ values, encode = (value) => value }, at, mayBeNull = true) => {
        const value = values[at % (values.length + Number(mayBeNull))];
        return value === undefined ? null : encode(value);
      };
      for (const table of ['docs', 'members']) await query(`drop table if exists ${table}`);
      const isArray =
        dialect === 'postgres' && /^(?:text|citext|char|uuid|varchar|int$)/.test(first.type);
      const array = isArray ? `, many ${first.type.replace(/^\S+/, '$&[]')}` : '';
      await query(
        `create table docs (id int, a ${first.type}, b ${second.type} ${isNullable ? '' : 'not null'}${array})`,
      );
      await query(`create table members (doc int, c ${first.type})`);
      await knex('docs').insert(
        range(14).map((id) => ({
          id,
          a: stored(first, id),
          b: stored(second, id >> 1, isNullable),
        })),
      );
      await knex('members').insert(
        range(16).map((n) => ({ doc: (n * n) % 13 || null, c: stored(first, n) })),
      );
      if (isArray)
        await query('update docs set many = array(select c from members where doc = id)');
      const read = ({ decode }, value) => (decode && value !== null ? decode(value) : value);
      const members = (await query('select * from members')).map(({ doc, c }) => ({
        doc,
        c: read(first, c),
      }));
      const rows = (await query('select id, a, b from docs')).map(({ id, a, b }) => {
        const own = members.filter(({ doc }) => doc === id);
        return {
          id,
          a: read(first, a),
          b: read(second, b),
          members: own,
          many: own.map(({ c }) => c),
        };
      });
      const operands = (column, field) => [
        ...(column.operands ?? column.values),
        ...rows.flatMap((row) => row[field] ?? []),
      ];
      const tests = {
        a: testsOf(operands(first, 'a')),
        b: testsOf(operands(second, 'b')),
        members: oneOf(['$some'], oneOf(['c'], testsOf(operands(first, 'a')))),
        ...(isArray && { many: oneOf(['$contains'], fc.constantFrom(...operands(first, 'a'))) }),
      };
      const targets = targetsOf(dialect, clients, {
        a: { column: 'a', encode: first.encode },
        b: { column: 'b', encode: second.encode },
        many: { list: 'many' },
        members: {
          table: 'members',
          on: { doc: 'docs.id' },
          columns: { c: { column: 'c', encode: first.encode } },
        },
      });
      const equalities = (first.operands ?? first.values).map((a) => ({
        rule: where({ a }),
        text: `${a}`,
      }));
      for (const { rule, text } of [...equalities, ...fc.sample(rulesOn(tests), runs(15))])
        await oracle.check(
          { rule, text: `${text} on ${first.type}, ${second.type}` },
          rows,
          targets,
        );
    }
    expect(oracle.shares().some).toBeGreaterThan(0.5);
    expect(oracle.shares().refused).toBe(0);
  });

  it('selects no row whose column has another type than the operand', async () => {
    const clients = await open();
    const { query } = clients;
    await query('create table docs (id int, name varchar(9), level int, at date)');
    await query(`insert into docs values (1, '7', 7, '2024-01-01'), (2, 'ann', 0, null),
      (3, null, null, null), (4, '1', 1, null)`);
    const rows = (await query('select * from docs')).map((row) => ({
      ...row,
      self: row,
      members: [row],
      names: [row.name],
    }));
    const own = { id: 'id', name: 'name', level: 'level', at: 'at' };
    const related = { table: 'docs', on: { id: 'docs.id' } };
    const targets = targetsOf(dialect, clients, {
      ...own,
      self: { ...related, columns: own },
      members: { ...related, columns: own },
      names: { ...related, column: 'name' },
    });
    const oracle = new Oracle();
    for (const filter of [
      ...[7, 0, true, { $lt: 9 }, { $in: [0, 1] }].map((name) => ({ name })),
      ...['7', { $startsWith: '7' }].map((level) => ({ level })),
      { name: 7, id: 1 },
      { 'self.name': 7 },
      { members: { $some: { name: 0 } } },
      { names: { $contains: 7 } },
      ...(dialect === 'sqlite' ? [] : [{ name: { $lt: new Date() } }]),
      ...(dialect === 'mysql' ? [{ at: { $gt: 0 } }] : []),
    ]) {
      const [rule, other] = [where(filter), where({ id: { $gt: 2 } })];
      for (const [index, each] of [
        rule,
        not(rule),
        anyOf(rule, other),
        anyOf(other, rule),
      ].entries())
        await oracle.check(
          { rule: each, text: `${JSON.stringify(filter)} ${index}` },
          rows,
          targets,
        );
    }
    for (const conditions of [{ name: 7 }, { name: { $ne: 0 } }, { level: { $in: ['7'] } }]) {
      const ability = createMongoAbility([{ action: 'read', subject: 'Doc', conditions }]);
      const rule = casl(() => ability, { action: 'read', mapping: { type: 'Doc' } });
      for (const each of [rule, not(rule)])
        await oracle.check({ rule: each, text: JSON.stringify(conditions) }, rows, targets);
    }
    expect(oracle.shares().refused).toBe(0);
  });

  it('selects no row whose JSON makes the rule fail', async () => {
    const clients = await open();
    const type = { postgres: 'jsonb', mysql: 'json', sqlite: 'text' }[dialect];
    await clients.query(`create table docs (id int, data ${type})`);
    await clients
      .knex('docs')
      .insert(MIXED.map((data) => ({ id: data.id, data: JSON.stringify(data) })));
    const { sql } = targetsOf(dialect, clients, { data: { jsonList: 'data' } });
    const [oracle, rows] = [new Oracle(), MIXED.map((data) => ({ id: data.id, data }))];
    for (const rule of fc.sample(rulesOnDocuments('data.'), runs(100)))
      await oracle.check(rule, rows, { sql }, { widened: true });
    for (const rule of [failingAfterNull('data.'), ...fc.sample(rulesViaFolder('data.'), runs(60))])
      await oracle.check(rule, rows, { sql }, { widened: true });
    expect(oracle.shares().some).toBeGreaterThan(0.5);
    expect(oracle.shares().refused).toBe(0);
  });
});

describe('MongoDB', () => {
  async function open() {
    const connection = await connectToMongo();
    onTestFinished(() => connection.close());
    return connection;
  }
  const LOOSE = { locale: 'en', strength: 1 };

  it.each([undefined, LOOSE])(
    'selects the granted documents, with the collation %o',
    async (collation) => {
      const docs = await (await open()).db.createCollection('docs', { collation });
      await docs.insertMany(structuredClone(MIXED));
      const and = { $or: [{ id: { $lt: 9 } }, { id: { $gte: 9 } }] };
      const driver = (condition) => docs.find(toMongo(condition, { and })).toArray();
      const oracle = new Oracle();
      for (const rule of fc.sample(rulesOnDocuments(''), runs(150)))
        await oracle.check(rule, MIXED, { driver }, { widened: true });
      for (const rule of [failingAfterNull(''), ...fc.sample(rulesViaFolder(''), runs(100))])
        await oracle.check(rule, MIXED, { driver }, { widened: true });
      expect(oracle.shares().refused).toBe(0);
      expect(oracle.shares().some).toBeGreaterThan(0.5);
    },
  );

  it('selects the granted documents or refuses, whatever the Mongoose schema is', async () => {
    const connection = await open();
    const isText = (value) => value === undefined || value === null || typeof value === 'string';
    const typed = MIXED.map(({ id, owner, level, folder, tags, members }) => ({
      id,
      ...(isText(owner) && { owner }),
      ...(typeof level !== 'string' && { level }),
      ...(folder && isText(folder.name) && !Array.isArray(folder) && { folder }),
      ...(Array.isArray(tags) && tags.every(isText) && { tags }),
      members: members?.filter((member) => typeof member === 'object' && isText(member.user)),
    }));
    await (
      await connection.db.createCollection('docs', { collation: LOOSE })
    ).insertMany(JSON.parse(JSON.stringify(typed)));
    const extras = [
      {},
      {},
      {},
      { lowercase: true },
      { trim: true },
      { default: 'ann' },
      { default: null },
      { get: (text) => text?.trim() },
    ];
    const text = fc.constantFrom(...extras).map((extra) => ({ type: String, ...extra }));
    const schemas = fc.record({
      paths: fc.record({
        owner: text,
        level: fc.constantFrom(
          Number,
          Number,
          { type: Number, default: 2 },
          { type: Number, set: Math.round },
          undefined,
        ),
        folder: fc.record({ name: text }),
        tags: fc.constantFrom(
          [String],
          [{ type: String, lowercase: true }],
          { type: [String], default: undefined },
          { type: [String], default: ['ann'] },
        ),
        members: fc.tuple(fc.record({ user: text })),
      }),
      strictQuery: fc.boolean(),
      sanitizeFilter: fc.boolean(),
      lean: fc.constantFrom(false, false, true),
    });
    const [oracle, rules] = [new Oracle(), fc.sample(rulesOnDocuments(''), runs(240))];
    for (const [index, { paths, strictQuery, sanitizeFilter, lean }] of fc
      .sample(schemas, runs(20))
      .entries()) {
      const { level, members, folder, ...rest } = paths;
      const definition = {
        id: Number,
        ...rest,
        folder: { ...folder },
        members: [{ ...members[0] }],
        ...(level && { level }),
      };
      const model = connection.model(
        `Doc${index}`,
        new mongoose.Schema(definition, { strictQuery }),
        'docs',
      );
      const rows = await model.find().lean(lean);
      const find = (condition) =>
        model.find(toMongo(condition, { model, lean }), { id: 1 }, { sanitizeFilter });
      for (const { rule, text } of rules.slice(index * 12, index * 12 + 12))
        await oracle.check(
          { rule, text: `${text} on ${JSON.stringify({ definition, lean })}` },
          rows,
          { find },
          { widened: true },
        );
    }
    expect(oracle.shares().some).toBeGreaterThan(0.25);
  });

  it("stays in a Mongoose query whose hook replaces a key, and replaces no key of the query's", async () => {
    const schema = new mongoose.Schema({ _id: Number, owner: String, level: Number });
    let hook;
    schema.pre(['find', 'updateMany'], function () {
      hook(this);
    });
    const model = (await open()).model('Doc', schema);
    await model.create([
      { _id: 1, owner: 'ann', level: 1 },
      { _id: 2, owner: 'bob', level: 1 },
      { _id: 3, owner: 'ann', level: 2 },
      { _id: 4, owner: 'ann', level: 1 },
    ]);
    const and = toMongo(await conditionOf(where({ level: 1 })), { model });
    const filter = toMongo(await conditionOf(where({ owner: 'ann' })), { model, and });
    const kept = [{ _id: { $ne: 4 } }];
    for (hook of [
      (query) => query.setQuery({ ...query.getFilter(), $and: kept }),
      (query) => (query.getFilter().$and = kept),
      (query) => query.where('$and', kept),
      (query) => query.or(kept),
      (query) => query.nor([{ _id: 4 }]),
      (query) => query.where({ $nor: [{ _id: 4 }] }),
    ]) {
      expect((await model.find(filter)).map(({ _id }) => _id)).toEqual([1]);
      expect((await model.updateMany(filter, { level: 1 })).matchedCount).toBe(1);
    }
    expect(await model.aggregate([{ $match: filter }, { $count: 'n' }])).toEqual([{ n: 2 }]);
    for (const method of ['find', 'where', 'updateMany', 'deleteMany']) {
      const query = model.find({ $nor: [{ _id: 4 }] });
      expect(() =>
        query[method](filter, method === 'updateMany' ? { level: 1 } : undefined),
      ).toThrow(misuse(/and: filter/));
    }
  });

  it('refuses a field that the schema hides, and says what to pass for an id', async () => {
    const hidden = { type: String, select: false };
    const schema = new mongoose.Schema({
      ...{ owner: hidden, tags: [hidden], members: [{ user: hidden }] },
      folder: { type: new mongoose.Schema({ name: String }), select: false },
      org: mongoose.Schema.Types.ObjectId,
    });
    const model = (await open()).model('Doc', schema);
    for (const filter of [
      { owner: 'ann' },
      { tags: { $contains: 'a' } },
      { members: { $some: { user: 'ann' } } },
      { 'folder.name': null },
    ]) {
      const condition = await conditionOf(where(filter, { missing: 'null' }));
      for (const lean of [false, true])
        expect(() => toMongo(condition, { model, lean })).toThrow(misuse(/select: false/));
    }
    const { org } = await model.create({ org: new mongoose.Types.ObjectId() });
    const count = async (org) =>
      model.countDocuments(toMongo(await conditionOf(where({ org })), { model }));
    await expect(count(String(org))).rejects.toEqual(misuse(/new Types.ObjectId\(text\)/));
    expect(await count(new mongoose.Types.ObjectId(String(org)))).toBe(1);
  });

  it('is refused by Mongoose if it was not given the model', async () => {
    const model = (await open()).model('Doc', new mongoose.Schema({ owner: String }));
    const condition = await conditionOf(where({ owner: 'ann' }));
    for (const attempt of [
      (filter) => model.find(filter),
      (filter) => model.deleteMany(filter),
      (filter) => model.updateMany(filter, { owner: 'bob' }),
      (filter) => model.countDocuments({ $and: [filter, { owner: 'ann' }] }),
      (filter) => model.find().or([filter]),
      (filter) => model.findOne().where(filter),
    ]) {
      await attempt(toMongo(condition, { model }));
      await expect((async () => attempt(toMongo(condition)))()).rejects.toEqual(
        misuse(/\{ model \}/),
      );
    }
  });
});
