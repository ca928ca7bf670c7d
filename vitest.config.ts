import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const { exports } = JSON.parse(readFileSync(here('package.json'), 'utf8')) as {
  exports: Record<string, { import?: { default: string } }>;
};
// Tests import the package by name and run its source. Those that spawn a process get the build.
const alias = Object.entries(exports).flatMap(([entry, paths]) => {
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

// Suites that need a program from the system, each run by the mode of its name.
const SERVED = ['browser', 'cluster', 'postgres'];

// What the mode "runtime" runs on Bun and Deno: the behaviour of the library itself.
const BEHAVIOUR = [
  'marble-tests/*.test.ts',
  'tests/{adapters,audit,batching,caching,evaluation,fields,identity,live,members,methods,operators,testing}/*.test.ts',
  'tests/engine/{behaviour,late-grants,long-lived,model,model-edges,on-denied}.test.ts',
  'tests/expression/expression.test.ts',
  'tests/serving/{http,trpc}.test.ts',
];

export default defineConfig(({ mode }) => ({
  resolve: { alias: mode === 'oldest' ? [...alias, ...oldest] : alias },
  test: {
    include:
      mode === 'runtime'
        ? BEHAVIOUR
        : [
            SERVED.includes(mode)
              ? `tests/*/${mode}.test.ts`
              : '{tests,marble-tests,examples}/**/*.test.ts',
          ],
    exclude: SERVED.filter((name) => name !== mode).map((name) => `tests/*/${name}.test.ts`),
    testTimeout: mode === 'long' ? 3_600_000 : 120_000,
    hookTimeout: 180_000,
    restoreMocks: true,
  },
}));
