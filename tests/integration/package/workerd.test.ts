import { build } from 'esbuild';
import { Miniflare } from 'miniflare';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { root } from '../../support/processes.js';

let worker;
beforeAll(async () => {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ['tests/integration/fixtures/worker.ts'],
    bundle: true,
    minify: true,
    write: false,
    format: 'esm',
    target: 'es2023',
    external: ['node:*'],
  });
  worker = new Miniflare({
    modules: [{ type: 'ESModule', path: 'worker.js', contents: outputFiles[0].text }],
    // Before the date from which workerd has `node:v8`.
    compatibilityDate: '2025-04-01',
    compatibilityFlags: ['nodejs_compat'],
    host: '127.0.0.1',
    // Otherwise it fetches a file.
    cf: false,
  });
});
afterAll(() => worker.dispose());

it.each([
  ['observable', ['ann', 'ann'], ['bob']],
  ['published', 'ann', 'bob'],
  ['served', '"ann"\n"ann"\n', '"bob"\n'],
  ['list', ['ann', 'ann'], ['bob']],
  ['coalesced', [true, false, true], [false, true, false]],
  ['shared', ['ann', 'ann'], ['bob']],
  ['denied', 403, 403],
  ['timeout', 'TIMEOUT', 'TIMEOUT'],
  ['revoked', 401, 401],
  ['flooded', 'BACKLOG_FULL', 'BACKLOG_FULL'],
])('serves two users at once on workerd: %s', async (test, ...expected) => {
  const answers = ['ann', 'bob'].map(async (name) => {
    const response = await worker.dispatchFetch(`http://localhost/${test}/${name}`);
    return response.ok ? response.json() : response.text();
  });
  expect(await Promise.all(answers)).toEqual(expected);
});
