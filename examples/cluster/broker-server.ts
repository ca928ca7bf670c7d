import { spawn, type ChildProcess } from 'node:child_process';
import { tmpdir } from 'node:os';
import { delimiter } from 'node:path';
import { awaitOutput, freePort, stop } from './processes.js';

/** A throw-away NATS or Redis server on loopback, which can be killed and started again. */
export class BrokerServer {
  process: ChildProcess | undefined;

  private constructor(
    readonly kind: 'nats' | 'redis',
    readonly port: number,
    private readonly moreFlags: string[],
  ) {}

  static async start(kind: 'nats' | 'redis', ...moreFlags: string[]): Promise<BrokerServer> {
    const server = new BrokerServer(kind, await freePort(), moreFlags);
    await server.start();
    return server;
  }

  async start(): Promise<void> {
    const { kind, port } = this;
    const flags = kind === 'nats' ? ['--addr', '127.0.0.1'] : ['--bind', '127.0.0.1', '--save', ''];
    // Debian installs nats-server where only root's PATH looks.
    const env = { ...process.env, PATH: `${process.env.PATH ?? ''}${delimiter}/usr/sbin` };
    flags.push('--port', `${port}`, ...this.moreFlags);
    const child = spawn(`${kind}-server`, flags, { env, cwd: tmpdir() });
    this.process = child;
    const output = kind === 'nats' ? child.stderr : child.stdout;
    await awaitOutput(child, output, /Server is ready|Ready to accept/).catch((cause: unknown) => {
      throw new Error(`${kind}-server did not start. On Debian: apt-get install ${kind}-server`, {
        cause,
      });
    });
  }

  kill(): Promise<void> {
    return stop(this.process);
  }
}
