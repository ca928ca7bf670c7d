// Throw-away servers on loopback. Their programs are taken from the PATH.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { mongo } from 'mongoose';
import { createConnection } from 'mysql2/promise';
import { freePort } from '../../support/ports.js';

/** Tries to connect until that works, or the server has gone, or a minute has passed. */
async function untilUp(connect, server) {
  for (const start = Date.now(); ; await setTimeout(100)) {
    try {
      return await connect();
    } catch (error) {
      if (server.exitCode !== null || Date.now() - start > 60_000) throw error;
    }
  }
}

async function start(program, flags, folder, connect) {
  const server = spawn(program, flags, { stdio: 'ignore' });
  await once(server, 'spawn');
  const stop = async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
    rmSync(folder, { recursive: true });
  };
  await untilUp(connect, server).catch(async (error) => {
    await stop();
    throw error;
  });
  return stop;
}

/** Starts a MySQL with its default collation, and gives its connection settings. */
export async function startMysql() {
  const folder = mkdtempSync(join(tmpdir(), 'stream-authz-mysql-'));
  const settings = { host: '127.0.0.1', port: await freePort(), user: 'root' };
  const shared = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    '--innodb-flush-log-at-trx-commit=0',
    ...(process.getuid?.() === 0 ? ['--user=root'] : []),
  ];
  await promisify(execFile)('mysqld', [...shared, '--initialize-insecure']);
  const flags = [
    `--bind-address=${settings.host}`,
    `--port=${settings.port}`,
    `--socket=${join(folder, 'socket')}`,
    '--mysqlx=OFF',
    '--skip-log-bin',
  ];
  const connect = async () => (await createConnection(settings)).end();
  return { settings, stop: await start('mysqld', [...shared, ...flags], folder, connect) };
}

/** Starts a MongoDB as a replica set of one, which change streams need, and gives its URL. */
export async function startMongo() {
  const folder = mkdtempSync(join(tmpdir(), 'stream-authz-mongo-'));
  const port = await freePort();
  const url = `mongodb://127.0.0.1:${port}/?directConnection=true`;
  const flags = ['--dbpath', folder, '--bind_ip', '127.0.0.1', '--port', `${port}`];
  const connect = async () => {
    const client = new mongo.MongoClient(url, { serverSelectionTimeoutMS: 500 });
    try {
      const admin = client.db('admin');
      const { setName, isWritablePrimary } = await admin.command({ hello: 1 });
      const members = [{ _id: 0, host: `127.0.0.1:${port}` }];
      if (!setName) await admin.command({ replSetInitiate: { _id: 'test', members } });
      if (!isWritablePrimary) throw new Error('MongoDB is not yet the primary');
    } finally {
      await client.close();
    }
  };
  const more = ['--nounixsocket', '--replSet', 'test'];
  return { url, stop: await start('mongod', [...flags, ...more], folder, connect) };
}
