import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));
const cluster = 'tests/cluster.test.ts';

export default defineConfig(({ mode }) => ({
  // Tests import the package by name and run its source. Those that spawn a process get the build.
  resolve: {
    alias: [
      { find: /^stream-authz$/, replacement: `${src}/index.ts` },
      { find: /^stream-authz\/(.+)$/, replacement: `${src}/$1.ts` },
    ],
  },
  test: {
    include: [mode === 'cluster' ? cluster : '{tests,marble-tests,examples}/**/*.test.ts'],
    exclude: mode === 'cluster' ? [] : [cluster],
    testTimeout: mode === 'long' ? 3_600_000 : 120_000,
    hookTimeout: 180_000,
    restoreMocks: true,
  },
}));
