// Each SQL database, with every client that the tests reach it through.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { drizzle as onSqlite } from 'drizzle-orm/better-sqlite3';
import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle as onPostgres } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import { Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely';
import mysql from 'mysql2';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { inject } from 'vitest';

export const DIALECTS = ['postgres', 'mysql', 'sqlite'];

const newName = () => `test_${randomUUID().replaceAll('-', '')}`;

async function postgresClients() {
  const [server, database] = [inject('servers').postgres, newName()];
  const admin = new pg.Pool(server);
  await admin.query(`create database ${database} template template0 encoding 'utf8'`);
  await admin.end();
  const settings = { ...server, database };
  const pool = new pg.Pool(settings);
  return {
    query: async (text, values) => (await pool.query(text, values)).rows,
    drizzle: (options = {}) => onPostgres(pool, options),
    kysely: new PostgresDialect({ pool }),
    knex: { client: 'pg', connection: settings },
    orm: { ...settings, type: 'postgres', dialect: 'postgres', username: settings.user },
    close: () => pool.end(),
  };
}

async function mysqlClients() {
  const [server, database] = [inject('servers').mysql, newName()];
  const admin = mysql.createConnection(server).promise();
  await admin.query(`create database ${database}`);
  await admin.end();
  const settings = { ...server, database, timezone: '+00:00' };
  const pool = mysql.createPool(settings);
  return {
    query: async (text, values) => (await pool.promise().query(text, values))[0],
    execute: async (text, values) => (await pool.promise().execute(text, values))[0],
    drizzle: (options = {}) => onMysql(pool, { mode: 'default', ...options }),
    kysely: new MysqlDialect({ pool }),
    knex: { client: 'mysql2', connection: settings },
    orm: { ...settings, type: 'mysql', dialect: 'mysql', username: 'root', charset: 'utf8mb4' },
    close: () => pool.promise().end(),
  };
}

function sqliteClients() {
  const filename = join(tmpdir(), `${newName()}.db`);
  const database = new Sqlite(filename);
  database.pragma('synchronous = off');
  return {
    async query(text, values = []) {
      const statement = database.prepare(text);
      return statement.reader ? statement.all(values) : statement.run(values);
    },
    drizzle: (options = {}) => onSqlite(database, options),
    kysely: new SqliteDialect({ database }),
    knex: { client: 'better-sqlite3', connection: { filename }, useNullAsDefault: true },
    orm: { type: 'better-sqlite3', database: filename },
    close: () => (database.close(), rmSync(filename)),
  };
}

/** A new, empty database. `entities` are TypeORM's. Sequelize has no driver here for SQLite. */
export async function connect(dialect, entities = []) {
  const open = { postgres: postgresClients, mysql: mysqlClients, sqlite: sqliteClients };
  const { orm, ...given } = await open[dialect]();
  const clients = {
    ...given,
    kysely: new Kysely({ dialect: given.kysely }),
    knex: knex(given.knex),
    typeorm: await new DataSource({ ...orm, entities }).initialize(),
    sequelize: orm.dialect && new Sequelize({ ...orm, logging: false }),
    async close() {
      await Promise.all([clients.knex.destroy(), clients.typeorm.destroy()]);
      await clients.sequelize?.close();
      await given.close();
    },
  };
  return clients;
}
