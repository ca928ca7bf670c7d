import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { freePort } from './ports.js';
import { untilUp } from './servers.js';

/** Debian keeps the server's programs off the PATH. */
function program(name) {
  const base = '/usr/lib/postgresql';
  const paths = (existsSync(base) ? readdirSync(base) : []).map((v) => join(base, v, 'bin', name));
  return paths.findLast(existsSync) ?? name;
}

/** Starts a throw-away PostgreSQL on loopback, and gives its connection settings. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'stream-authz-pg-'));
  const options = { cwd: folder, stdio: 'ignore' };
  // It refuses to run as root.
  if (process.getuid?.() === 0) {
    const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
    Object.assign(options, { uid, gid });
    chownSync(folder, uid, gid);
  }
  execFileSync(program('initdb'), ['-D', 'data', '-U', 'test', '-A', 'trust', '-N'], options);
  const settings = {
    host: '127.0.0.1',
    port: await freePort(),
    user: 'test',
    database: 'postgres',
  };
  const flags = ['-D', 'data', '-F', '-h', settings.host, '-p', `${settings.port}`, '-k', ''];
  const server = spawn(program('postgres'), [...flags, '-c', 'jit=off'], options);
  const connect = async () => {
    const client = new pg.Client(settings);
    await client.connect();
    await client.end();
  };
  await untilUp(connect, server);
  const stop = async () => {
    server.kill('SIGINT');
    await once(server, 'exit');
    rmSync(folder, { recursive: true });
  };
  return { settings, stop };
}
