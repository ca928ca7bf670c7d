import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { connect } from '@nats-io/transport-node';
import { Store, type Doc } from './store.js';

/** Gives the first match of `pattern` in what a process prints, and drains the rest. */
function awaitOutput(child: ChildProcess, output: Readable, pattern: RegExp): Promise<string> {
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('exit', () => {
      reject(new Error(`${child.spawnfile} exited before it was ready`));
    });
    createInterface({ input: output }).on('line', (line) => {
      const found = pattern.exec(line);
      if (found) resolve(found[0]);
    });
  });
}

async function stop(child: ChildProcess | undefined): Promise<void> {
  if (child?.kill('SIGKILL')) await once(child, 'exit');
}

/** A NATS server and two service processes, all on loopback. */
export class Cluster {
  readonly urls: string[] = [];
  broker: ChildProcess | undefined;
  private readonly nodes: ChildProcess[] = [];
  private address = '127.0.0.1:-1';

  private constructor(private readonly folder: string) {}

  static async start(rooms: Record<string, string[]>, documents: Doc[] = []): Promise<Cluster> {
    const cluster = new Cluster(await mkdtemp(join(tmpdir(), 'cluster-')));
    try {
      await cluster.setRooms(rooms);
      await new Store(cluster.folder).write('documents', documents);
      await cluster.startBroker();
      cluster.urls.push(...(await Promise.all([cluster.startNode(), cluster.startNode()])));
    } catch (error) {
      await cluster.stop();
      throw error;
    }
    return cluster;
  }

  /** Starts the broker: on a free port the first time, and on the same one after that. */
  async startBroker(): Promise<void> {
    const [host = '', port = ''] = this.address.split(':');
    // Debian installs the server where only root's PATH looks.
    const env = { ...process.env, PATH: `${process.env.PATH ?? ''}${delimiter}/usr/sbin` };
    const child = (this.broker = spawn('nats-server', ['--addr', host, '--port', port], { env }));
    this.address = await awaitOutput(child, child.stderr, /127\.0\.0\.1:\d+/).catch(
      (cause: unknown) => {
        throw new Error('nats-server did not start. On Debian: apt-get install nats-server', {
          cause,
        });
      },
    );
  }

  killBroker(): Promise<void> {
    return stop(this.broker);
  }

  async setRooms(rooms: Record<string, string[]>): Promise<void> {
    await new Store(this.folder).write('rooms', rooms);
  }

  async publish(subject: string, text: string): Promise<void> {
    const connection = await connect({ servers: this.address });
    connection.publish(subject, text);
    await connection.drain();
  }

  async stop(): Promise<void> {
    await Promise.all([...this.nodes, this.broker].map(stop));
    await rm(this.folder, { recursive: true });
  }

  private startNode(): Promise<string> {
    const script = fileURLToPath(new URL('node.ts', import.meta.url));
    const args = ['--import', 'tsx', script, this.address, this.folder];
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
    this.nodes.push(child);
    return awaitOutput(child, child.stdout, /http:\S+/);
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
