import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { node, run, tsc } from '../../support/processes.js';

it('infers and refuses the types that tests/integration/types pins', async () => {
  expect(await tsc('-p', 'tests/integration/types')).toBe('');
});

it('names the fix, or the field, in a short message', async () => {
  const output = await tsc('-p', 'tests/integration/types/mistakes').catch(
    ({ cause }) => cause.stdout,
  );
  const messages = output.split(/^(?=tests)/m);
  const ofRules = messages.filter((text) => text.includes('wrong-rules.ts'));
  // One error on each wrong line, and no list of overloads.
  const lines = ofRules.map((text) => Number(/\((\d+),/.exec(text)?.[1]));
  expect(lines).toEqual(Array.from({ length: 11 }, (_, index) => 19 + index));
  expect(ofRules.filter((text) => /Overload 1|(\n.*){8}/.test(text))).toEqual([]);
  const hints = messages.flatMap(
    (text) => /Add the option each: \d|has no field \w+/.exec(text) ?? [],
  );
  expect(hints).toEqual(['Add the option each: 0', ...Array(3).fill('has no field ownr')]);
  expect(Math.max(...messages.map((text) => text.split('\n').length))).toBeLessThan(12);
});

// Installed apart, since a second compiler in the project would take over `tsc`.
it.each(['5.4.5', '5.9.3'])('does so on TypeScript %s', async (version) => {
  const folder = await mkdtemp(join(tmpdir(), 'typescript-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  const quietly = ['--prefer-offline', '--no-audit', '--no-fund'];
  await run('npm', ['install', ...quietly, '--prefix', folder, `typescript@${version}`], folder);
  const compiler = join(folder, 'node_modules/typescript/bin/tsc');
  expect(await node([compiler, '-p', 'tests/integration/types'])).toBe('');
});
