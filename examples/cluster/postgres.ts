import { execFileSync, spawn } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { awaitOutput, freePort, stop } from './processes.js';

export interface Postgres {
  settings: { host: string; port: number; user: string; database: string };
  stop: () => Promise<void>;
}

/** Debian keeps the server's programs off the PATH. */
function program(name: string): string {
  const base = '/usr/lib/postgresql';
  const paths = (existsSync(base) ? readdirSync(base) : []).map((v) => join(base, v, 'bin', name));
  return paths.findLast(existsSync) ?? name;
}

/** Starts a throw-away PostgreSQL on loopback, and gives its connection settings. */
export async function startPostgres(): Promise<Postgres> {
  const folder = mkdtempSync(join(tmpdir(), 'stream-authz-pg-'));
  const options = { cwd: folder, env: { ...process.env, LC_MESSAGES: 'C' } };
  // It refuses to run as root.
  if (process.getuid?.() === 0) {
    const [uid = 0, gid = 0] = ['-u', '-g'].map((flag) =>
      Number(execFileSync('id', [flag, 'nobody'])),
    );
    Object.assign(options, { uid, gid });
    chownSync(folder, uid, gid);
  }
  const init = ['-D', 'data', '-U', 'test', '-A', 'trust', '-N', '--lc-messages=C'];
  execFileSync(program('initdb'), init, { ...options, stdio: 'ignore' });
  const settings = {
    host: '127.0.0.1',
    port: await freePort(),
    user: 'test',
    database: 'postgres',
  };
  const flags = [
    '-D',
    'data',
    '-F',
    '-h',
    settings.host,
    '-p',
    `${settings.port}`,
    '-k',
    '',
    '-c',
    'jit=off',
  ];
  const server = spawn(program('postgres'), flags, options);
  await awaitOutput(server, server.stderr, /ready to accept connections/);
  return {
    settings,
    async stop() {
      await stop(server, 'SIGINT');
      rmSync(folder, { recursive: true });
    },
  };
}
