import { cp, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { root, run } from '../../support/processes.js';

const WORKSPACE = 'tests/integration/package.json';

it("installs none of the workspace's packages in a fresh clone", async () => {
  const folder = await mkdtemp(join(tmpdir(), 'stream-authz-clone-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  for (const file of ['package.json', 'package-lock.json', '.npmrc', WORKSPACE])
    await cp(join(root, file), join(folder, file));

  const plan = await run('npm', ['ci', '--dry-run', '--ignore-scripts', '--no-audit'], folder);
  const added = [...plan.matchAll(/^add (\S+)/gm)].map(([, name]) => name);
  const { devDependencies } = JSON.parse(await readFile(join(root, WORKSPACE), 'utf8'));
  expect(added).toContain('tsdown');
  expect(added.filter((name) => name in devDependencies)).toEqual([]);
});
