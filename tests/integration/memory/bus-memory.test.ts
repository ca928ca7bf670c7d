import { expect, it } from 'vitest';
import { script } from '../../support/processes.js';

it('frees the sessions that are dropped, signs out the others, and lets the process exit', async () => {
  const { bytesEach, ...rest } = JSON.parse(
    await script('tests/integration/fixtures/bus-memory.ts', '--expose-gc'),
  );
  expect(rest).toEqual({ isFreed: true, status: 401, held: [true, false] });
  expect(bytesEach).toBeLessThan(50);
});
