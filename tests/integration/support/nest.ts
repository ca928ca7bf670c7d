import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cp, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import ts from 'typescript';
import { afterAll, beforeAll } from 'vitest';
import { emit } from '../../support/compile.js';
import { freePort } from '../../support/ports.js';
import { root, run } from '../../support/processes.js';

/** Compiles a fixture, and gives the name of each Nest with what makes the file that runs on it. */
export function nestVersions(fixture) {
  let compiled, folder, installed;
  beforeAll(async () => {
    compiled = await emit(`../integration/fixtures/${fixture}`, 'experimental');
    folder = await mkdtemp(join(tmpdir(), 'nest11-'));
  });
  afterAll(() => rm(folder, { recursive: true, force: true }));

  /** The same application as CommonJS, in a folder that has Nest 11 and this package's build. */
  async function underNest11() {
    await cp(join(root, 'tests/integration/fixtures/nest11'), folder, { recursive: true });
    await run('npm', ['ci', '--prefer-offline', '--no-audit', '--no-fund'], folder);
    for (const name of ['package.json', 'dist']) {
      await cp(join(root, name), join(folder, 'node_modules/stream-authz', name), {
        recursive: true,
      });
    }
    const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
    await writeFile(
      join(folder, 'app.cjs'),
      ts.transpileModule(await readFile(compiled, 'utf8'), { compilerOptions }).outputText,
    );
    return join(folder, 'app.cjs');
  }
  return [
    ['Nest 12, as ESM', () => compiled],
    ['Nest 11, as CommonJS', () => (installed ??= underNest11())],
  ] as const;
}

/** Starts an application. Its first argument is a free port for its microservice. */
export async function start(file, ...args) {
  const rpcPort = await freePort();
  const child = spawn(process.execPath, [file, String(rpcPort), ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, APOLLO_TELEMETRY_DISABLED: '1' },
  });
  const [line] = await Promise.race([
    once(createInterface({ input: child.stdout }), 'line'),
    once(child, 'exit'),
  ]);
  return { ...JSON.parse(line), rpcPort, stop: () => child.kill('SIGKILL') };
}
