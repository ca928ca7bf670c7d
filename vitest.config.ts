import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig, type Plugin, type ViteUserConfig } from 'vitest/config';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const { exports } = JSON.parse(readFileSync(here('package.json'), 'utf8')) as {
  exports: Record<string, { import?: { default: string } }>;
};
// Tests import the package by name and run its source. Those that spawn a process get the build.
export const alias = Object.entries(exports).flatMap(([entry, paths]) => {
  const source = paths.import?.default.replace(/dist\/esm(.*)\.js/, 'src$1.ts');
  return source
    ? { find: new RegExp(`^stream-authz${entry.slice(1)}$`), replacement: here(source) }
    : [];
});

// The mode "oldest" swaps these peers for the oldest versions that the docs name.
const oldest = Object.entries({
  '@casl/ability': 'oldest-casl',
  '@openfga/sdk': 'oldest-openfga',
  '@sinonjs/fake-timers': 'oldest-fake-timers',
  rxjs: 'oldest-rxjs',
}).map(([find, replacement]) => ({ find, replacement }));

// The mode "minified" swaps the package, RxJS and Ix for the bundle of tests/support/minify.ts.
const minified = {
  find: /^((?:stream-authz|rxjs|ix)(?:\/.*)?)$/,
  replacement: here('.tmp/minified/$1.js'),
};

const ALL = ['{tests,marble-tests,examples}/**/*.test.ts'];

// What `npm run test:integration` runs. `npm test` runs the other files, except those of OWN_MODE_ONLY.
const INTEGRATION = [
  // These need tests/dependencies, a server or the registry.
  'tests/integrations/{cerbos,engines,nestjs,nestjs-startup,nestjs-transports}.test.ts',
  'tests/package/{api,bundle,docs,nest-guide,package,recipes,types,workerd}.test.ts',
  'tests/serving/{client-react,downloads,recipes,trpc-client}.test.ts',
  // These run whole programs in other processes, which takes long.
  'tests/core/leaks.test.ts',
  'tests/streams/memory/budget.test.ts',
  'tests/examples/{document-service,examples}.test.ts',
];

// Suites that need a program from the system, each run by the mode of its name.
const SERVED: Record<string, string[]> = {
  browser: ['tests/examples/browser.test.ts'],
  cluster: ['tests/examples/{cluster,consumer}.test.ts', 'tests/integrations/brokers.test.ts'],
  databases: [
    'tests/query/databases/*.test.ts',
    'tests/streams/sources/change-feeds.test.ts',
    'examples/nest/**/*.spec.ts',
  ],
  postgres: ['tests/streams/sources/postgres.test.ts'],
};

// What the mode "runtime" runs on Bun and Deno: the behaviour of the library itself.
const BEHAVIOUR = [
  'marble-tests/*.test.ts',
  'tests/{identity,methods,streams,testing}/*.test.ts',
  'tests/core/{asking,behaviour,late-grants,model,model-edges,on-denied,timeouts}.test.ts',
  'tests/core/audit/*.test.ts',
  'tests/rules/{batching,caching}/*.test.ts',
  'tests/rules/expression/expression.test.ts',
  'tests/streams/{adapters,each,fields,live,operators}/*.test.ts',
  'tests/serving/{bus,client,http,trpc}.test.ts',
];

export const shared = { testTimeout: 120_000, hookTimeout: 180_000, restoreMocks: true };

const MINIFIED_ONLY = 'tests/package/minified.test.ts';
const OWN_MODE_ONLY = [...Object.values(SERVED).flat(), MINIFIED_ONLY];
const INSTALL = 'tests/support/install-dependencies.ts';

const { dependencies } = JSON.parse(
  readFileSync(here('tests/dependencies/package.json'), 'utf8'),
) as { dependencies: Record<string, string> };

/** Makes `npm test` fail here as it would in a fresh clone, where `npm run setup` has not run. */
const rootPackagesOnly: Plugin = {
  name: 'root-packages-only',
  enforce: 'pre',
  resolveId(source, importer) {
    if (Object.keys(dependencies).some((name) => `${source}/`.startsWith(`${name}/`)))
      throw new Error(
        `${importer ?? 'A test'} imports ${source}, which only tests/dependencies has. ` +
          'List the test in INTEGRATION, in vitest.config.ts.',
      );
  },
};

/** Which files a mode runs, and what it prepares first. */
function suiteOf(mode: string): ViteUserConfig['test'] {
  if (mode === 'databases')
    return { include: SERVED[mode], globalSetup: [INSTALL, 'tests/support/start-databases.ts'] };
  // One file at a time, since a node that waits for the processor counts as out of touch.
  if (mode in SERVED)
    return { include: SERVED[mode], globalSetup: INSTALL, fileParallelism: false };
  const exclude = ['**/node_modules/**', ...OWN_MODE_ONLY];
  switch (mode) {
    case 'runtime':
      return { include: BEHAVIOUR };
    case 'minified':
      return {
        include: [...BEHAVIOUR, 'tests/*/{classes,sources}/*.test.ts', MINIFIED_ONLY],
        exclude: exclude.filter((pattern) => pattern !== MINIFIED_ONLY),
        globalSetup: 'tests/support/minify.ts',
        // Node loads the bundle as it is, with no transform by Vite.
        server: { deps: { external: [/\.tmp\/minified\//] } },
      };
    case 'oldest':
      return { include: ALL, exclude, globalSetup: INSTALL };
    case 'long':
      return { include: ALL, exclude, testTimeout: 3_600_000 };
    default:
      // Vitest runs a project's set-up only when one of its files is chosen.
      return {
        projects: [
          {
            extends: true,
            plugins: [rootPackagesOnly],
            test: { name: 'quick', include: ALL, exclude: [...exclude, ...INTEGRATION] },
          },
          {
            extends: true,
            test: { name: 'integration', include: INTEGRATION, globalSetup: INSTALL },
          },
        ],
      };
  }
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: mode === 'minified' ? [minified] : [...alias, ...(mode === 'oldest' ? oldest : [])],
  },
  test: {
    ...shared,
    ...suiteOf(mode),
    coverage: { include: ['src/**/*.ts'], reporter: ['text', 'html'] },
  },
}));
