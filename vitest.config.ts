import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));
// Suites that need a server from the system, each run by the mode of its name.
const SERVED = ['cluster', 'postgres'];

export default defineConfig(({ mode }) => ({
  // Tests import the package by name and run its source. Those that spawn a process get the build.
  resolve: {
    alias: [
      { find: /^stream-authz$/, replacement: `${src}/index.ts` },
      { find: /^stream-authz\/(.+)$/, replacement: `${src}/$1.ts` },
    ],
  },
  test: {
    include: [
      SERVED.includes(mode)
        ? `tests/${mode}.test.ts`
        : '{tests,marble-tests,examples}/**/*.test.ts',
    ],
    exclude: SERVED.filter((name) => name !== mode).map((name) => `tests/${name}.test.ts`),
    testTimeout: mode === 'long' ? 3_600_000 : 120_000,
    hookTimeout: 180_000,
    restoreMocks: true,
  },
}));
