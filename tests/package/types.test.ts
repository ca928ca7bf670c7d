import { expect, it } from 'vitest';
import { tsc } from '../support/processes.js';

it('infers and refuses the types that tests/types pins', async () => {
  expect(await tsc('-p', 'tests/types')).toBe('');
});
