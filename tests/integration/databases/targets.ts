import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/pglite';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import { PrismaPGlite } from 'pglite-prisma-adapter';
import { toPrisma } from 'stream-authz/query';
import { node, root } from '../../support/processes.js';
import { DIALECTS } from './connections.js';
import { openMongoTargets } from './mongo-targets.js';
import { IN_ARRAYS, loadRows, openSqlTargets, throughDrizzle, throughSql } from './sql-targets.js';

export const IN_PRISMA = {
  provider: 'postgresql',
  fields: {
    ...{
      id: 'Int',
      owner: 'String?',
      level: 'Int?',
      big: 'BigInt?',
      open: 'Boolean?',
      kind: 'String',
    },
    ...{
      at: 'DateTime? @db.Timestamptz(6)',
      title: 'String?',
      score: 'Float? @db.Real',
      keeper: 'String?',
    },
    ...{ tags: 'String[]', ranks: 'Int[]', folder: 'relation?', 'folder.name': 'String?' },
    ...{ members: 'relation[]', 'members.user': 'String?', 'members.rank': 'Int?' },
    ...{ 'members.teams': 'relation[]', 'members.teams.name': 'String?' },
  },
};

async function prismaOn(db) {
  process.env.CHECKPOINT_DISABLE = '1';
  // It wants to download an engine that `generate` does not use, unless this names a file.
  process.env.PRISMA_SCHEMA_ENGINE_BINARY = process.execPath;
  await node([
    'node_modules/prisma/build/index.js',
    'generate',
    '--schema',
    'tests/integration/fixtures/schema.prisma',
  ]);
  const { PrismaClient } = await import(join(root, '.tmp/prisma/client.ts'));
  return new PrismaClient({ adapter: new PrismaPGlite(db) });
}

/** The same rows in every database. The targets with no database in their name are on PGlite. */
export async function openTargets() {
  const db = new PGlite();
  const query = async (text, values) => (await db.query(text, values)).rows;
  await loadRows('postgres', query);
  const [mongo, ...servers] = await Promise.all([
    openMongoTargets(),
    ...DIALECTS.map(openSqlTargets),
  ]);
  const prisma = await prismaOn(db);
  const client = { query: db.query.bind(db), release: () => undefined };
  const kysely = new Kysely({
    dialect: new PostgresDialect({ pool: { connect: async () => client } }),
  });
  const select = {
    sql: throughSql(query, { dialect: 'postgres', columns: IN_ARRAYS }),
    drizzle: throughDrizzle('postgres', drizzle(db)),
    prisma: (condition) =>
      prisma.doc.findMany({
        select: { id: true },
        where: {
          AND: [
            { id: { gte: 0 } },
            {
              OR: [{ id: -1 }, toPrisma(condition, IN_PRISMA)],
            },
          ],
        },
      }),
    ...mongo.select,
  };
  for (const [index, dialect] of DIALECTS.entries()) {
    for (const [name, each] of Object.entries(servers[index].select))
      select[`${dialect} ${name}`] = each;
  }
  const natives = {
    sql: {
      text: `exists (select '$2' from folders f where f.id = folder_id and f.name = $1) -- $3`,
      values: ['x'],
    },
    drizzle: drizzleSql`folders.name = ${'x'}`,
    findMany: drizzleSql`folder_id in (select id from folders where name = ${'x'})`,
    kysely: kyselySql`folders.name = ${'x'}`,
    prisma: { folder: { name: 'x' } },
    mongo: { 'folder.name': 'x' },
  };
  const numbered = {
    text: `folder_id in (select id from folders where name = $1 and '$2' <> $1)`,
    values: ['x'],
  };
  const marked = {
    text: 'folder_id in (select id from folders where name = ?) -- one',
    values: ['x'],
  };
  for (const name of Object.keys(select)) {
    const kind = name.startsWith('mongo') ? 'mongo' : name.split(' ').at(-1);
    natives[name] ??=
      natives[kind] ?? (['knex', 'tables', 'sequelize'].includes(kind) ? marked : numbered);
  }
  const idsOf = async (target, condition) =>
    (await select[target](condition)).map(({ id }) => id).sort((a, b) => a - b);
  return {
    db,
    prisma,
    kysely,
    natives,
    mongo: mongo.docs,
    names: Object.keys(select),
    idsOf,
    close: () => Promise.all([db, mongo, ...servers].map((each) => each.close())),
  };
}
