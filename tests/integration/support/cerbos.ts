import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort } from '../../support/ports.js';

const FIXTURES = fileURLToPath(new URL('../fixtures/cerbos-policies', import.meta.url));

/** Starts a real Cerbos on loopback with telemetry off. Its defaults are the opposite of both. */
export async function startCerbos(policies = FIXTURES, schemaEnforcement = 'reject') {
  const ports = await Promise.all([freePort(), freePort()]);
  const [http, grpc] = [`127.0.0.1:${ports[0]}`, `127.0.0.1:${ports[1]}`];
  const settings = [
    `server.httpListenAddr=${http}`,
    `server.grpcListenAddr=${grpc}`,
    'telemetry.disabled=true',
    'auxData.jwt.disableVerification=true',
    `schema.enforcement=${schemaEnforcement}`,
    'storage.driver=disk',
    `storage.disk.directory=${policies}`,
  ];
  // The binary itself: killing the npm wrapper would leave it running.
  const binary = createRequire(import.meta.url).resolve(
    `@cerbos/cerbos-${process.platform}-${process.arch}`,
  );
  const child = spawn(
    binary,
    ['server', '--log-level=error', ...settings.map((each) => `--set=${each}`)],
    {
      cwd: tmpdir(),
      env: { ...process.env, CERBOS_NO_TELEMETRY: '1' },
      stdio: 'ignore',
    },
  );
  const stop = async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  };
  const url = `http://${http}`;
  for (let attempt = 0; attempt < 300 && child.exitCode === null; attempt++) {
    const health = await fetch(`${url}/_cerbos/health`).catch(() => undefined);
    if (health?.ok) return { url, grpc, stop, freeze: () => child.kill('SIGSTOP') };
    await setTimeout(100);
  }
  await stop();
  throw new Error('Cerbos did not start');
}
