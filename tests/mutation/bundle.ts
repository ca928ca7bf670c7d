// Stryker's build step. It bundles the chosen tests with the source, which holds every mutant behind
// a switch, into the one file that `runner.js` loads.
import { readdirSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { build, type Plugin } from 'esbuild';
import { alias } from '../../vitest.config.js';

/** Files and folders of quick tests. A mutant that survives runs every test that reaches it. */
const CHOSEN = [
  'marble-tests',
  'tests/core/asking.test.ts',
  'tests/core/audit/audit.test.ts',
  'tests/core/backlog.test.ts',
  'tests/core/behaviour.test.ts',
  'tests/core/function-rule.test.ts',
  'tests/core/late-grants.test.ts',
  'tests/core/on-denied.test.ts',
  'tests/core/verdict-routing.test.ts',
  'tests/identity/authentication.test.ts',
  'tests/identity/bind.test.ts',
  'tests/identity/restarts.test.ts',
  'tests/identity/returned-observables.test.ts',
  'tests/identity/shares.test.ts',
  'tests/identity/signal.test.ts',
  'tests/identity/subscriptions.test.ts',
  'tests/rules/batching/coalescing.test.ts',
  'tests/rules/batching/retry.test.ts',
  'tests/rules/batching/targets.test.ts',
  'tests/rules/caching/freshness.test.ts',
  'tests/rules/denied-inside.test.ts',
  'tests/streams/adapters',
  'tests/streams/each/screen.test.ts',
  'tests/streams/live/checks-after.test.ts',
  'tests/streams/live/live-view.test.ts',
  'tests/streams/long-lived.test.ts',
  'tests/streams/operators',
];

const files = CHOSEN.flatMap((path) =>
  statSync(path).isDirectory() ? readdirSync(path).map((name) => `${path}/${name}`) : path,
).filter((file) => file.endsWith('.test.ts'));

const STAND_IN = resolve('tests/mutation/vitest-stand-in.ts');

const aliases: Plugin = {
  name: 'aliases',
  setup(bundler) {
    for (const { find, replacement } of alias)
      bundler.onResolve({ filter: find }, () => ({ path: replacement }));
    bundler.onResolve({ filter: /^vitest$/ }, ({ importer }) =>
      importer === STAND_IN ? undefined : { path: STAND_IN },
    );
  },
};

const contents = [
  "import { collect } from 'vitest';",
  "export { tests } from 'vitest';",
  ...files.map((file) => `await collect('${file}', () => import('./${file}'));`),
].join('\n');

await build({
  stdin: { contents, resolveDir: '.' },
  outfile: '.tmp/mutation/tests.js',
  bundle: true,
  packages: 'external',
  plugins: [aliases],
  format: 'esm',
  target: 'es2023',
  // A rule is described by its function's name.
  keepNames: true,
  define: { 'process.env.MUTATING': 'true' },
});
