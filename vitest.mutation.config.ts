import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

const { resolve, test } = base({ mode: 'test', command: 'serve' });

// Stryker changes the source, so it needs the suites that run the source, in this process, quickly.
const folders =
  'adapters,audit,batching,caching,engine,evaluation,identity,members,methods,operators';

export default defineConfig({
  resolve,
  test: {
    ...test,
    include: ['marble-tests/*.test.ts', `tests/{${folders}}/*.test.ts`],
    exclude: ['tests/engine/{leaks,budget,model,model-edges}.test.ts'],
    testTimeout: 2000,
    isolate: false,
    env: { MUTATING: '1' },
  },
});
