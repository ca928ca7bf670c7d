import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

const { resolve, test } = base({ mode: 'test', command: 'serve' });

// Stryker changes the source, so it needs the suites that run the source, in this process, quickly.
const suites =
  'audit,authorities,behaviour,cached,identity,long-lived,misuse,pull,push,secure,shared-bulk,verdict-routing';

export default defineConfig({
  resolve,
  test: {
    ...test,
    include: ['marble-tests/*.test.ts', `tests/{${suites}}.test.ts`],
    testTimeout: 2000,
    isolate: false,
    env: { MUTATING: '1' },
  },
});
