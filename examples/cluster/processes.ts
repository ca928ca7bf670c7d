import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Gives the first match of `pattern` in what a process prints, and drains the rest. */
export function awaitOutput(
  child: ChildProcess,
  output: Readable,
  pattern: RegExp,
): Promise<string> {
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

export async function stop(
  child: ChildProcess | undefined,
  signal: NodeJS.Signals = 'SIGKILL',
): Promise<void> {
  if (child?.kill(signal)) await once(child, 'exit');
}
