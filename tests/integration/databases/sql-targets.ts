// The rows in a SQL database, and for each target what selects their ids, nested as a program would.
import { eq, sql as drizzleSql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { DataTypes, literal, Op } from 'sequelize';
import { toDrizzle } from 'stream-authz/drizzle';
import { toKysely } from 'stream-authz/kysely';
import { toSql } from 'stream-authz/query';
import { restrict as restrictKnex } from 'stream-authz/knex';
import { restrict as restrictTypeOrm } from 'stream-authz/typeorm';
import { connect } from './connections.js';
import { FOLDERS, ROWS } from './rows.js';

// MySQL's default collation ignores case and accents, and SQLite's NOCASE ignores case.
const TYPES = {
  postgres: { text: 'text', at: 'timestamptz', real: 'real', json: 'jsonb' },
  mysql: { text: 'varchar(50)', at: 'datetime(6)', real: 'float', json: 'json' },
  sqlite: { text: 'text collate nocase', at: 'datetime', real: 'real', json: 'text' },
};

/** Lists are stored in every way that the database has: as JSON, in a table, and as an array. */
export async function loadRows(dialect, query) {
  const { text, at, real, json } = TYPES[dialect];
  const isPostgres = dialect === 'postgres';
  // `path` and `value` are also columns of SQLite's json_each.
  for (const table of [
    `folders (id int primary key, name ${text})`,
    `docs (id int primary key, owner ${text}, level int, big bigint, at ${at}, open boolean,
      kind ${text} not null, folder_id int, title ${text}, score ${real}, keeper ${text},
      path ${json}, value ${json}, members_json ${json}${isPostgres ? ', tags text[], ranks int[]' : ''})`,
    `doc_ranks (doc_id int, doc_rank int)`,
    `members (id int primary key, doc_id int, user_id ${text}, member_rank int)`,
    `teams (id int primary key, member_id int, name ${text})`,
  ]) {
    await query(`create table ${table}`);
  }
  const insert = (table, ...values) => {
    const marks = values.map((_, index) => (isPostgres ? `$${index + 1}` : '?'));
    return query(`insert into ${table} values (${marks.join()})`, values);
  };
  const stored = (value) => {
    if (dialect !== 'sqlite') return value;
    return typeof value === 'boolean' || value instanceof Date ? Number(value) : value;
  };
  for (const { id, name } of FOLDERS) await insert('folders', id, name);
  for (const row of ROWS) {
    const { id, tags, ranks, members } = row;
    const plain = [id, row.owner, row.level, row.big, row.at, row.open, row.kind].map(stored);
    const more = [row.folder?.id ?? null, row.title, row.score, row.keeper];
    // A null list is SQL's null in some rows, and JSON's in others.
    const lists = [tags, ranks, members].map((list) =>
      list || id % 2 ? JSON.stringify(list) : null,
    );
    await insert('docs', ...plain, ...more, ...lists, ...(isPostgres ? [tags, ranks] : []));
    for (const rank of ranks) await insert('doc_ranks', id, rank);
    for (const [index, { user, rank, teams }] of members.entries()) {
      const member = id * 10 + index;
      await insert('members', member, id, user, rank);
      for (const [n, { name }] of teams.entries())
        await insert('teams', member * 10 + n, member, name);
    }
  }
  // Microseconds, which a Date that is read back has lost.
  const changed = {
    postgres: `at + interval '400 microseconds'`,
    mysql: 'at + interval 400 microsecond',
    sqlite: 'at',
  };
  await query(`update docs set at = ${changed[dialect]} where id % 3 = 0`);
}

const PLAIN = ['id', 'owner', 'level', 'big', 'at', 'open', 'kind', 'title', 'score', 'keeper'];
const plain = Object.fromEntries(PLAIN.map((field) => [field, `docs.${field}`]));

const IN_JSON = {
  ...plain,
  'folder.name': 'folders.name',
  tags: { jsonList: 'path' },
  ranks: { jsonList: 'value' },
  members: { jsonList: 'docs.members_json' },
};

const IN_TABLES = {
  ...plain,
  folder: { table: 'folders', on: { id: 'docs.folder_id' }, columns: { name: 'name' } },
  tags: { jsonList: 'docs.path' },
  ranks: { table: 'doc_ranks', on: { doc_id: 'docs.id' }, column: 'doc_rank' },
  members: {
    table: 'members',
    on: { doc_id: 'docs.id' },
    columns: {
      user: 'user_id',
      rank: 'members.member_rank',
      teams: { table: 'teams', on: { member_id: 'members.id' }, columns: { name: 'name' } },
    },
  },
};

export const IN_ARRAYS = {
  ...IN_TABLES,
  'folder.name': 'folders.name',
  tags: { list: 'docs.tags' },
  ranks: { list: 'docs.ranks' },
};

function drizzleTables(dialect) {
  const { table, int, text, ...own } = {
    postgres: {
      table: pg.pgTable,
      int: pg.integer,
      text: pg.text,
      big: pg.bigint({ mode: 'bigint' }),
      at: pg.timestamp({ withTimezone: true }),
      open: pg.boolean(),
      score: pg.real(),
      tags: pg.jsonb('path'),
      ranks: pg.integer().array(),
    },
    mysql: {
      table: my.mysqlTable,
      int: my.int,
      text: my.text,
      big: my.bigint({ mode: 'bigint' }),
      at: my.datetime({ fsp: 6 }),
      open: my.boolean(),
      score: my.float(),
      tags: my.json('path'),
      ranks: my.json('value'),
    },
    sqlite: {
      table: lite.sqliteTable,
      int: lite.integer,
      text: lite.text,
      big: lite.integer(),
      at: lite.integer({ mode: 'timestamp_ms' }),
      open: lite.integer({ mode: 'boolean' }),
      score: lite.real(),
      tags: lite.text('path', { mode: 'json' }),
      ranks: lite.text('value', { mode: 'json' }),
    },
  }[dialect];
  const texts = { owner: text(), kind: text(), title: text(), keeper: text() };
  return {
    docs: table('docs', { id: int(), level: int(), folderId: int('folder_id'), ...texts, ...own }),
    folders: table('folders', { id: int(), name: text() }),
    members: table('members', {
      id: int(),
      docId: int('doc_id'),
      user: text('user_id'),
      rank: int('member_rank'),
    }),
    teams: table('teams', { memberId: int('member_id'), name: text() }),
  };
}

function drizzleMembers({ docs, members, teams }) {
  const ofTeams = { table: teams, on: { member_id: members.id }, columns: teams };
  return { table: members, on: { doc_id: docs.id }, columns: { ...members, teams: ofTeams } };
}

/** Selects through Drizzle's `findMany`, which gives the columns in its `where` another table name. */
function throughFindMany(dialect, drizzle) {
  const tables = drizzleTables(dialect);
  const { docs, folders } = tables;
  const folder = { table: folders, on: { id: docs.folderId }, columns: folders };
  const columns = { ...docs, folder, members: drizzleMembers(tables) };
  const { documents } = drizzle({ schema: { documents: docs } }).query;
  return async (condition) =>
    documents.findMany({ columns: { id: true }, where: toDrizzle(condition, { columns }) });
}

/** Selects through Drizzle, which is told no dialect and finds the lists from its own columns. */
export function throughDrizzle(dialect, db) {
  const tables = drizzleTables(dialect);
  const { docs, folders } = tables;
  const columns = { ...docs, 'folder.name': folders.name, members: drizzleMembers(tables) };
  return async (condition) =>
    db
      .select({ id: docs.id })
      .from(docs)
      .leftJoin(folders, eq(folders.id, docs.folderId))
      .where(drizzleSql`true and ${toDrizzle(condition, { columns })}`);
}

export const throughKysely = (kysely, options) => (condition) =>
  kysely
    .selectFrom('docs')
    .leftJoin('folders', 'folders.id', 'folder_id')
    .select('docs.id')
    .where('docs.id', '>=', 0)
    .where(toKysely(condition, options))
    .execute();

export function throughSql(query, options) {
  const first = options.dialect === 'postgres' ? '$1' : '?';
  return (condition) => {
    const { text, values } = toSql(condition, { ...options, firstParameter: 2 });
    const from = 'from docs left join folders on folders.id = folder_id';
    return query(`select docs.id ${from} where docs.id >= ${first} and ${text}`, [0, ...values]);
  };
}

/** Every target on a real server, or on SQLite. */
export async function openSqlTargets(dialect) {
  const clients = await connect(dialect);
  const { query, knex, typeorm, sequelize } = clients;
  await loadRows(dialect, query);
  const [inJson, inTables] = [IN_JSON, IN_TABLES].map((columns) => ({
    dialect,
    columns:
      dialect === 'sqlite' ? { ...columns, at: { column: 'docs.at', encode: Number } } : columns,
  }));
  const usual =
    dialect === 'postgres' ? { dialect, columns: { ...IN_TABLES, ...IN_ARRAYS } } : inJson;
  const select = {
    json: throughSql(query, inJson),
    tables: throughSql(query, inTables),
    drizzle: throughDrizzle(dialect, clients.drizzle()),
    findMany: throughFindMany(dialect, clients.drizzle),
    kysely: throughKysely(clients.kysely, usual),
    knex: (condition) =>
      restrictKnex(knex('docs').where('docs.id', '>=', 60).orWhere('docs.id', 0), condition, usual)
        .orWhere('docs.id', '<', 60)
        .leftJoin('folders', 'folders.id', 'folder_id')
        .select('docs.id'),
    typeorm(condition) {
      const builder = typeorm.createQueryBuilder().select('docs.id', 'id').from('docs', 'docs');
      // A cast that was written as `::text` would be replaced by this parameter.
      builder.where('docs.id >= :text', { text: 60 }).orWhere('docs.id = 0');
      restrictTypeOrm(restrictTypeOrm(builder, condition, inTables), condition, inTables);
      return builder.orWhere('docs.id < 60').getRawMany();
    },
  };
  if (sequelize) {
    const id = { type: DataTypes.INTEGER, primaryKey: true };
    const Doc = sequelize.define('docs', { id }, { timestamps: false });
    select.sequelize = (condition) => {
      const { text, values } = toSql(condition, inTables);
      let count = 0;
      const numbered = dialect === 'postgres' ? text : text.replaceAll('?', () => `$${++count}`);
      const where = { [Op.and]: [{ id: { [Op.gte]: 0 } }, literal(numbered)] };
      return Doc.findAll({ where, bind: values, raw: true });
    };
  }
  return { select, close: clients.close };
}
