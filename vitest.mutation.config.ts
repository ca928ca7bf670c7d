import { defineConfig } from 'vitest/config';
import { alias, shared } from './vitest.config.js';

// Stryker changes the source, so it needs the suites that run the source, in this process, quickly.
export default defineConfig({
  resolve: { alias },
  test: {
    ...shared,
    include: [
      'marble-tests/*.test.ts',
      'tests/{core,identity,streams,rules/batching,rules/caching}/**/*.test.ts',
      'tests/methods/**/*.test.ts',
      'tests/serving/{http,trpc}.test.ts',
      'tests/query/{conditions,read-page,where}.test.ts',
    ],
    exclude: ['tests/**/{leaks,budget,model,model-edges}.test.ts', 'tests/streams/sources/**'],
    testTimeout: 2000,
    isolate: false,
    env: { MUTATING: '1' },
  },
});
