import { defineConfig } from 'vitest/config';
import { alias, shared } from './vitest.config.js';

// Stryker changes the source, so it needs the suites that run the source, in this process, quickly.
const folders =
  'adapters,audit,batching,caching,engine,evaluation,fields,identity,live,members,methods,operators';

export default defineConfig({
  resolve: { alias },
  test: {
    ...shared,
    include: [
      'marble-tests/*.test.ts',
      `tests/{${folders}}/*.test.ts`,
      'tests/serving/{http,trpc}.test.ts',
      'tests/query/{conditions,read-page,where}.test.ts',
    ],
    exclude: ['tests/engine/{leaks,budget,model,model-edges}.test.ts', 'tests/live/model.test.ts'],
    testTimeout: 2000,
    isolate: false,
    env: { MUTATING: '1' },
  },
});
