// Columns that an ORM reads as another value than the database holds.
import * as my from 'drizzle-orm/mysql-core';
import { not } from 'stream-authz';
import { toDrizzle } from 'stream-authz/drizzle';
import { where } from 'stream-authz/query';
import { restrict } from 'stream-authz/typeorm';
import { EntitySchema } from 'typeorm';
import { drizzle } from 'drizzle-orm/mysql2';
import { createConnection } from 'mysql2/promise';
import { expect, inject, it, onTestFinished } from 'vitest';
import { connect, DIALECTS } from './connections.js';
import { Oracle } from './generated.js';

/** Checks each filter and its negation. Gives the number of refusals. */
async function refusalsOf(filters, rows, select) {
  const oracle = new Oracle();
  for (const filter of filters)
    for (const rule of [where(filter), not(where(filter))])
      await oracle.check({ rule, text: JSON.stringify(filter) }, rows, { select });
  return oracle.tally.refused;
}

const BOOLEANS = [true, false, { $in: [true, false] }].map((open) => ({ open }));

it.each(DIALECTS)(
  "follows TypeORM's numeric enums, booleans and bigints on %s",
  async (dialect) => {
    const columns = {
      id: { type: Number, primary: true },
      level: { type: 'simple-enum', enum: [0, 1, 2, 10] },
      rank: { type: 'simple-enum', enum: [10, 2, 1, 0] },
      open: { type: Boolean },
      big: { type: 'bigint' },
    };
    const Doc = new EntitySchema({ name: 'doc', columns });
    const { typeorm, query, close } = await connect(dialect, [Doc]);
    onTestFinished(close);
    await typeorm.synchronize();
    const docs = typeorm.getRepository(Doc);
    await docs.save(
      [0, 1, 2, 10].map((n) => ({ id: n + 1, level: n, rank: n, open: n > 0, big: n })),
    );
    if (dialect !== 'postgres') await query('update doc set open = 2 where id = 3');
    const rows = await docs.find();
    const names = Object.fromEntries(Object.keys(columns).map((name) => [name, `doc.${name}`]));
    const select = (condition) =>
      restrict(docs.createQueryBuilder('doc'), condition, { columns: names }).getMany();
    const levels = [0, 1, '1', { $in: [2, 10] }, ...(dialect === 'postgres' ? [] : [3])];
    const filters = [...levels.map((level) => ({ level })), ...BOOLEANS, { big: rows[1].big }];
    expect(await refusalsOf(filters, rows, select)).toBe(0);
    const ranges = [{ level: { $lte: 2 } }, { rank: { $lte: 2 } }];
    expect(await refusalsOf(ranges, rows, select)).toBe(dialect === 'postgres' ? 2 : 4);
  },
);

it.each(['+02:00', '-08:00'])(
  "follows Drizzle's types on MySQL in the zone %s",
  async (timezone) => {
    const { query, close } = await connect('mysql');
    onTestFinished(close);
    await query('create table docs (id int, day date, open boolean, name text)');
    await query(`insert into docs values (1, '2024-01-01', 0, 'ann'), (2, '2024-01-02', 1, '7'),
    (3, '2024-01-03', 2, 'bob'), (4, null, null, null)`);
    const [{ database }] = await query('select database() as `database`');
    const connection = await createConnection({ ...inject('servers').mysql, database, timezone });
    onTestFinished(() => connection.end());
    const docs = my.mysqlTable('docs', {
      id: my.int(),
      day: my.date(),
      open: my.boolean(),
      name: my.text(),
    });
    const all = () => drizzle(connection).select().from(docs);
    const rows = await all();
    const days = [rows[1].day, new Date('2024-01-01T23:00Z')].flatMap((day) =>
      ['$eq', '$lt', '$lte', '$gt', '$gte'].map((test) => ({ day: { [test]: day } })),
    );
    const select = (condition) => all().where(toDrizzle(condition, { columns: docs }));
    const filters = [...days, ...BOOLEANS, { name: 0 }, { id: '2' }, { open: 1 }];
    expect(await refusalsOf(filters, rows, select)).toBe(0);
  },
);
