import { spawn, type ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { BrokerServer } from './broker-server.js';
import { startPostgres } from './postgres.js';
import { awaitOutput, stop } from './processes.js';
import { TABLES } from './store.js';

/** A NATS server, a PostgreSQL and two service processes, all on loopback. */
export interface Cluster {
  urls: string[];
  broker: BrokerServer;
  /** Changes the database behind the nodes' backs. */
  query: (sql: string) => Promise<unknown>;
  stop: () => Promise<void>;
}

export async function startCluster(): Promise<Cluster> {
  const cleanUps: (() => Promise<unknown>)[] = [];
  const stopAll = async (): Promise<void> => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  };
  try {
    const broker = await BrokerServer.start('nats');
    cleanUps.push(() => broker.kill());
    const postgres = await startPostgres();
    cleanUps.push(postgres.stop);
    const client = new pg.Client(postgres.settings);
    await client.connect();
    cleanUps.push(() => client.end());
    await client.query(TABLES);

    const { host, port, user, database } = postgres.settings;
    const script = fileURLToPath(new URL('node.ts', import.meta.url));
    const args = [
      script,
      `127.0.0.1:${broker.port}`,
      `postgres://${user}@${host}:${port}/${database}`,
    ];
    const startNode = (): Promise<string> => {
      const child: ChildProcess = spawn(process.execPath, ['--import', 'tsx', ...args], {
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      cleanUps.push(() => stop(child));
      return awaitOutput(child, child.stdout as Readable, /http:\S+/);
    };
    const urls = await Promise.all([startNode(), startNode()]);
    return { urls, broker, query: (sql) => client.query(sql), stop: stopAll };
  } catch (error) {
    await stopAll();
    throw error;
  }
}

/** Opens a feed. `next` gives each event's data, or the status that refused or ended it. */
export async function listen(
  url: string,
  path: string,
): Promise<{ status: number; next(): Promise<unknown> }> {
  const { status, body } = await fetch(`${url}/${path}`);
  const input = body ? Readable.fromWeb(body) : Readable.from([]);
  const lines = createInterface({ input })
    .on('error', () => undefined)
    [Symbol.asyncIterator]();
  const next = async (): Promise<unknown> => {
    const line = await lines.next();
    if (line.done) return status;
    if (line.value === 'event: error') return ((await next()) as { status: number }).status;
    return line.value.startsWith('data: ') ? JSON.parse(line.value.slice('data: '.length)) : next();
  };
  return { status, next };
}
