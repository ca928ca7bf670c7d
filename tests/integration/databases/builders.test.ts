// What each query builder does around a condition: the caller's clauses, schemas and soft deletes.
import { getTableColumns, sql } from 'drizzle-orm';
import { customType, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { sql as kyselySql } from 'kysely';
import { not } from 'stream-authz';
import { toDrizzle } from 'stream-authz/drizzle';
import { restrict as restrictKnex } from 'stream-authz/knex';
import { restrict as restrictKysely, toKysely } from 'stream-authz/kysely';
import { conditionOf, toSql, where } from 'stream-authz/query';
import { restrict as restrictTypeOrm } from 'stream-authz/typeorm';
import { Brackets, EntitySchema } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { misuse } from '../../support/kinds.js';
import { connect, DIALECTS } from './connections.js';

const idsOf = (rows) => rows.map(({ id }) => id).sort();
const isAnns = await conditionOf(where({ owner: 'ann' }));
const isLow = await conditionOf(where({ id: { $lt: 3 } }));
const isMember = where({ members: { $some: { user: 'ann' } } });

async function open(dialect, entities) {
  const clients = await connect(dialect, entities);
  onTestFinished(clients.close);
  return clients;
}

const ROWS = ['ann', 'bob', 'ann', 'bob'].map((owner, index) => ({ id: index + 1, owner }));
const id = { type: Number, primary: true };
const options = { columns: { id: 'id', owner: 'owner' } };

describe.each(DIALECTS)('%s', (dialect) => {
  it("lets no clause of Knex's caller widen a condition", async () => {
    const { query, knex } = await open(dialect);
    await query('create table docs (id int, owner varchar(9))');
    await knex('docs').insert(ROWS);
    const anns = (builder = knex('docs')) => restrictKnex(builder, isAnns, options);
    const shared = anns().where('id', 1);
    for (const [builder, expected] of [
      [anns(knex('docs').where('id', 2).orWhere('id', 1)), [1]],
      [anns().where('id', 1).orWhere('id', 2), [1]],
      [anns().whereRaw('id = 3 or id = 4'), [3]],
      [anns().where('id', 1).clearWhere().orWhere('id', '>', 1), [3]],
      [anns().where('id', 1).orderBy('id').clearOrder(), [1]],
      [shared.clone().orWhere('id', '>', 1), [1, 3]],
      [shared, [1]],
      [restrictKnex(anns().clone(), isLow, options).orWhere('id', '>', 0), [1]],
      [knex('docs').whereIn('id', anns().select('id').where('id', 2).orWhere('id', 3)), [3]],
    ])
      expect(idsOf(await builder), builder.toString()).toEqual(expected);
    await expect(anns().where('id', undefined).del()).rejects.toThrow(/Undefined binding/);
    await knex.transaction(async (transaction) => {
      expect(
        await anns().where('id', 2).orWhere('id', 3).transacting(transaction).update({ id: 5 }),
      ).toBe(1);
    });
    await anns(knex('docs').where('id', 2).orWhere('id', 1)).del();
    expect(idsOf(await knex('docs'))).toEqual([2, 4, 5]);
    expect(() => anns(knex)).toThrow(misuse(/query builder/));
  });

  it('refuses a Knex builder that is only a part of its query', async () => {
    const { query, knex } = await open(dialect);
    await query('create table docs (id int, owner varchar(9))');
    await knex('docs').insert(ROWS);
    const anns = (builder) => restrictKnex(builder, isAnns, options);
    const from = (id) => knex('docs').where('id', '>=', id);
    await expect(knex('docs').where(anns).orWhere('id', 2).del()).rejects.toEqual(
      misuse(/whole query/),
    );
    for (const union of [
      anns(from(1).union(from(2))),
      anns(from(1)).unionAll(from(2)),
      anns(knex.union([from(1), from(2)])),
    ])
      await expect(union).rejects.toEqual(misuse(/each part/));
    for (const builder of [
      anns(knex.select()).from('docs'),
      anns(from(1)).union(anns(from(2))),
      knex.union([anns(from(1)), anns(from(2))]),
      anns(knex.from(from(1).union(from(2)).as('docs'))),
      knex('docs').whereIn('id', (inner) => anns(inner).select('id').from('docs')),
    ])
      expect(idsOf(await builder)).toEqual([1, 3]);
  });

  it("lets no clause of Kysely's caller widen a condition, nor Drizzle's `and` option", async () => {
    const { query, knex, kysely, drizzle } = await open(dialect);
    await query('create table docs (id int, owner varchar(9))');
    await knex('docs').insert(ROWS);
    const given = { ...options, dialect };
    const anns = (builder) => restrictKysely(builder, isAnns, given);
    const [docs, some] = [kysely.selectFrom('docs').select('id'), kyselySql`id = 1 or id = 2`];
    for (const builder of [
      anns(docs).where(some),
      anns(docs.where(some)),
      anns(docs.where('id', '=', 4))
        .clearWhere()
        .where(some),
      restrictKysely(anns(docs), isLow, given),
      docs.where((eb) => eb('id', 'in', anns(eb.selectFrom('docs').select('id')).where(some))),
      anns(kysely.selectFrom(docs.select('owner').union(docs.select('owner')).as('docs')))
        .select('id')
        .where(some),
    ])
      expect(idsOf(await builder.execute())).toEqual([1]);
    await expect(anns(docs).union(docs).execute()).rejects.toEqual(misuse(/union/));
    expect(() => anns(kysely)).toThrow(misuse(/selectFrom/));

    const both = toDrizzle(isAnns, { ...given, and: sql`id = 2 or id = 1` });
    expect(
      idsOf(
        await drizzle()
          .select({ id: sql`id` })
          .from(sql`docs`)
          .where(both),
      ),
    ).toEqual([1]);
    expect(() => toDrizzle(isAnns, { ...given, and: { id: 1 } })).toThrow(misuse(/and/));

    await anns(kysely.updateTable('docs'))
      .set({ id: 5 })
      .where(kyselySql`id = 4 or id = 3`)
      .execute();
    await anns(kysely.deleteFrom('docs')).where(some).execute();
    expect(idsOf(await knex('docs'))).toEqual([2, 4, 5]);
  });

  it("lets no clause of TypeORM's caller widen a condition", async () => {
    const Doc = new EntitySchema({ name: 'doc', columns: { id, owner: { type: String } } });
    const { typeorm } = await open(dialect, [Doc]);
    await typeorm.synchronize();
    const docs = typeorm.getRepository(Doc);
    await docs.save(structuredClone(ROWS));
    const anns = (builder = docs.createQueryBuilder('doc')) =>
      restrictTypeOrm(builder, isAnns, options);
    const some = (builder) => builder.where('id = 2').orWhere('id = 1');
    expect(idsOf(await some(anns()).getMany())).toEqual([1]);
    expect(await anns(some(docs.createQueryBuilder())).clone().orWhere('id > 0').getCount()).toBe(
      2,
    );
    expect((await some(anns().update().set({ id: 5 })).execute()).affected).toBe(1);
    await anns(docs.createQueryBuilder().delete().where('id = 4').orWhere('id = 3')).execute();
    expect(idsOf(await docs.find())).toEqual([2, 4, 5]);
    expect(() => docs.createQueryBuilder().where(new Brackets(anns))).toThrow(
      misuse(/createQueryBuilder/),
    );
    expect(() =>
      restrictTypeOrm(docs.createQueryBuilder(), isAnns, { columns: { owner: ':a' } }),
    ).toThrow(misuse(/read as a parameter/));
  });

  it("counts no member that TypeORM has soft-deleted, and refuses a transformer's column", async () => {
    const deletedAt = { type: Date, deleteDate: true, nullable: true };
    const transformer = { to: (value) => value?.toLowerCase(), from: (value) => value };
    const Doc = new EntitySchema({
      name: 'doc',
      columns: { id, owner: { type: String, nullable: true, transformer } },
      relations: {
        members: { type: 'one-to-many', target: 'member', inverseSide: 'doc', cascade: true },
        readers: { type: 'many-to-many', target: 'member', joinTable: { name: 'readers' } },
      },
    });
    const Member = new EntitySchema({
      name: 'member',
      columns: { id, user: { type: String }, deletedAt },
      relations: { doc: { type: 'many-to-one', target: 'doc' } },
    });
    const { typeorm } = await open(dialect, [Doc, Member]);
    await typeorm.synchronize();
    const docs = typeorm.getRepository(Doc);
    for (const id of [1, 2]) {
      await docs.save({ id, members: [{ id, user: 'ann' }] });
      await docs.save({ id, readers: [{ id }] });
    }
    await typeorm.getRepository(Member).softDelete(2);
    const on = { docId: 'doc.id' };
    const columns = {
      owner: 'doc.owner',
      members: { table: 'member', on, columns: { user: 'user' } },
      readers: { table: 'readers', on, columns: { id: 'memberId' } },
    };
    const select = async (rule) =>
      idsOf(
        await restrictTypeOrm(docs.createQueryBuilder('doc'), await conditionOf(rule), {
          columns,
        }).getMany(),
      );
    for (const rule of [isMember, where({ readers: { $some: { id: { $gt: 0 } } } })])
      expect([await select(rule), await select(not(rule))]).toEqual([[1], [2]]);
    await expect(select(where({ owner: 'Ann' }))).rejects.toEqual(misuse(/transformer.*encode/));
  });
});

it('reads a related table in the schema that Kysely or Knex was given', async () => {
  const { query, kysely, knex } = await open('postgres');
  await query(`create schema tenant;
    create table tenant.docs as select generate_series(1, 2) as id;
    create table tenant.members as select 1 as doc_id, 'ann' as name;
    create table members as select 2 as doc_id, 'ann' as name`);
  const columns = {
    members: { table: 'members', on: { doc_id: 'docs.id' }, columns: { user: 'name' } },
  };
  const condition = await conditionOf(isMember);
  const visible = toKysely(condition, { dialect: 'postgres', columns });
  for (const rows of [
    await kysely.withSchema('tenant').selectFrom('docs').selectAll().where(visible).execute(),
    await restrictKysely(kysely.withSchema('tenant').selectFrom('docs'), condition, {
      dialect: 'postgres',
      columns,
    })
      .selectAll()
      .execute(),
    await restrictKnex(knex('docs'), condition, { columns }).withSchema('tenant'),
  ])
    expect(idsOf(rows)).toEqual([1]);
});

it("refuses columns that Drizzle's findMany would read from the wrong table", async () => {
  const { query, drizzle } = await open('postgres');
  await query(`create table docs as select 1 as id, 'ann' as owner`);
  const [docs, folders] = ['docs', 'folders'].map((name) =>
    pgTable(name, { id: integer(), owner: text() }),
  );
  const { documents } = drizzle({ schema: { documents: docs } }).query;
  const select = async (columns) => documents.findMany({ where: toDrizzle(isAnns, { columns }) });
  for (const columns of [
    { owner: folders.owner },
    { ...getTableColumns(docs), owner: { column: folders.owner } },
  ])
    await expect(select(columns)).rejects.toEqual(misuse(/findMany.*getTableColumns/));
  expect(idsOf(await select(docs))).toEqual([1]);
  expect(
    idsOf(await documents.findMany({ where: (columns) => toDrizzle(isAnns, { columns }) })),
  ).toEqual([1]);
});

it('takes no text for the one that a Drizzle custom type would store in its place', async () => {
  const { query, drizzle } = await open('postgres');
  await query(`create table docs as select 'ann' as owner`);
  const lowered = customType({ dataType: () => 'text', toDriver: (name) => name.toLowerCase() });
  const docs = pgTable('docs', { owner: lowered() });
  const count = async (owner) =>
    drizzle().$count(docs, toDrizzle(await conditionOf(where({ owner })), { columns: docs }));
  expect([await count('ann'), await count('Ann')]).toEqual([1, 0]);
});

it('refuses a date on SQLite until it is told how dates are stored', async () => {
  const condition = await conditionOf(where({ at: { $lte: new Date() } }), { widen: true });
  expect(() => toSql(condition, { dialect: 'sqlite', columns: { at: 'at' } })).toThrow(
    misuse(/encode/),
  );
});
