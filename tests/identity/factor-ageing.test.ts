import { expect, it } from 'vitest';
import { nextFactorExpiry, recordFactorExpiry } from '../../src/identity/factor-ageing.js';
import { range } from '../support/kinds.js';

it('finds the earliest time at which an answer ages out, however many are recorded', () => {
  const [factors, now] = [{}, Date.now()];
  for (const step of range(2500)) recordFactorExpiry(factors, now + 3_600_000 + step);
  expect(nextFactorExpiry({ factors }, now)).toBe(now + 3_600_000);
});
