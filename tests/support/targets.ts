import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { eq, sql as drizzleSql } from 'drizzle-orm';
import * as pg from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import { find } from 'mingo';
import { PrismaPGlite } from 'pglite-prisma-adapter';
import { toDrizzle } from 'stream-authz/drizzle';
import { toKysely } from 'stream-authz/kysely';
import { toMongo, toPrisma, toSql } from 'stream-authz/query';
import { node, root } from './processes.js';

/** The values of each field. Rows are made of them, and so are the operands of generated rules. */
export const VALUES = {
  owner: ['alice', 'bob', '', `o'neil"; --`, '$1'],
  level: [-1, 0, 2, 3],
  big: [1n, 2n ** 60n, 2n ** 60n + 1n],
  at: [new Date(1e12), new Date(1e12 + 1), new Date(2e12)],
  open: [true, false],
  kind: ['a', 'b'],
  'folder.name': ['x', 'y'],
};

const FOLDERS = [
  { id: 1, name: 'x' },
  { id: 2, name: 'y' },
  { id: 3, name: null },
];

/** Every field but `kind` is sometimes null. */
export const ROWS = Array.from({ length: 120 }, (_, id) => {
  const pick = (values, step) =>
    values[Math.floor(id / step + id * id * step) % (values.length + 1)] ?? null;
  const { owner, level, big, at, open, kind } = VALUES;
  return {
    id,
    owner: owner[id % 6] ?? null,
    level: level[id % 5] ?? null,
    big: pick(big, 3),
    at: at[(id >> 1) % 4] ?? null,
    open: pick(open, 7),
    kind: kind[(id % 7) % 2],
    folder: FOLDERS[Math.floor(id / 30)] ?? null,
  };
});

const docs = pg.pgTable('docs', {
  id: pg.integer(),
  owner: pg.text(),
  level: pg.integer(),
  big: pg.bigint({ mode: 'bigint' }),
  at: pg.timestamp({ withTimezone: true }),
  open: pg.boolean(),
  kind: pg.text(),
  folderId: pg.integer('folder_id'),
});
const folders = pg.pgTable('folders', { id: pg.integer(), name: pg.text() });

/** It has no bigints, so these become texts in the same order. */
function forMingo(value) {
  if (typeof value === 'bigint') return String(value).padStart(30, '0');
  if (Array.isArray(value)) return value.map(forMingo);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, forMingo(inner)]));
}

async function prismaOn(db) {
  process.env.CHECKPOINT_DISABLE = '1';
  // It wants to download an engine that `generate` does not use, unless this names a file.
  process.env.PRISMA_SCHEMA_ENGINE_BINARY = process.execPath;
  await node([
    'node_modules/prisma/build/index.js',
    'generate',
    '--schema',
    'tests/fixtures/schema.prisma',
  ]);
  const { PrismaClient } = await import(join(root, '.tmp/prisma/client.ts'));
  return new PrismaClient({ adapter: new PrismaPGlite(db) });
}

/** The rows in a real PostgreSQL, and for each target what selects their ids, nested as a program would. */
export async function openTargets() {
  const db = new PGlite();
  await db.exec(`
    create table folders (id int primary key, name text);
    create table docs (id int primary key, owner text, level int, big bigint, at timestamptz, open boolean,
      kind text not null, folder_id int)`);
  for (const { id, name } of FOLDERS)
    await db.query('insert into folders values ($1, $2)', [id, name]);
  for (const { folder, ...row } of ROWS) {
    await db.query('insert into docs values ($1, $2, $3, $4, $5, $6, $7, $8)', [
      ...Object.values(row),
      folder?.id ?? null,
    ]);
  }
  // Microseconds, which a Date that is read back has lost.
  await db.exec(`update docs set at = at + interval '400 microseconds' where id % 3 = 0`);

  const prisma = await prismaOn(db);
  const client = { query: db.query.bind(db), release: () => undefined };
  const kysely = new Kysely({
    dialect: new PostgresDialect({ pool: { connect: async () => client } }),
  });
  const fields = ['id', 'owner', 'level', 'big', 'at', 'open', 'kind'];
  const columns = {
    ...Object.fromEntries(fields.map((field) => [field, `docs.${field}`])),
    'folder.name': 'folders.name',
  };
  const select = {
    async sql(condition) {
      const { text, values } = toSql(condition, { columns, firstParameter: 2 });
      const from = 'from docs left join folders on folders.id = folder_id';
      return (
        await db.query(`select docs.id ${from} where docs.id >= $1 and ${text}`, [0, ...values])
      ).rows;
    },
    drizzle: (condition) =>
      drizzle(db)
        .select({ id: docs.id })
        .from(docs)
        .leftJoin(folders, eq(folders.id, docs.folderId))
        .where(
          drizzleSql`true and ${toDrizzle(condition, { columns: { ...Object.fromEntries(fields.map((field) => [field, docs[field]])), 'folder.name': folders.name } })}`,
        ),
    kysely: (condition) =>
      kysely
        .selectFrom('docs')
        .leftJoin('folders', 'folders.id', 'folder_id')
        .select('docs.id')
        .where('docs.id', '>=', 0)
        .where(toKysely(condition, { columns }))
        .execute(),
    prisma: (condition) =>
      prisma.doc.findMany({
        select: { id: true },
        where: {
          AND: [
            { id: { gte: 0 } },
            { OR: [{ id: -1 }, toPrisma(condition, { required: ['id', 'kind'] })] },
          ],
        },
      }),
    mongo: (condition) =>
      find(forMingo(ROWS), forMingo({ $and: [{ id: { $gte: 0 } }, toMongo(condition)] })).all(),
  };
  const natives = {
    sql: {
      text: `exists (select '$2' from folders f where f.id = folder_id and f.name = $1) -- $3`,
      values: ['x'],
    },
    drizzle: eq(folders.name, 'x'),
    kysely: kyselySql`folders.name = ${'x'}`,
    prisma: { folder: { name: 'x' } },
    mongo: { 'folder.name': 'x' },
  };
  const idsOf = async (target, condition) =>
    (await select[target](condition)).map(({ id }) => id).sort((a, b) => a - b);
  return {
    db,
    prisma,
    kysely,
    natives,
    names: Object.keys(select),
    idsOf,
    close: () => db.close(),
  };
}
