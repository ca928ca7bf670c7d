import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));

export default defineConfig({
  // Tests import the package by name and run its source. Those that spawn a process get the build.
  resolve: {
    alias: [
      { find: /^stream-authz$/, replacement: `${src}/index.ts` },
      { find: /^stream-authz\/(.+)$/, replacement: `${src}/$1.ts` },
    ],
  },
  test: {
    include: ['{tests,marble-tests,examples}/**/*.test.ts'],
    exclude: process.env.CLUSTER ? [] : ['tests/cluster.test.ts'],
    testTimeout: 120_000,
    hookTimeout: 180_000,
    restoreMocks: true,
  },
});
