import { can, createAuthentication } from 'stream-authz';
import { where } from 'stream-authz/query';
import { expect, it } from 'vitest';
import { misuse } from '../support/kinds.js';

const answers = (rule, rows, authentication) =>
  Promise.all(rows.map((row) => can(rule, row, { authentication })));

it.each([
  ['$lt', [true, false, false, false]],
  ['$lte', [true, true, false, false]],
  ['$gt', [false, false, true, false]],
  ['$gte', [false, true, true, false]],
])('%s holds below, at or above its operand, and never for null', async (test, expected) => {
  const rows = [1, 2, 3, null].map((level) => ({ level }));
  expect(await answers(where({ level: { [test]: 2 } }), rows)).toEqual(expected);
});

it("never judges by the last user's filter, however like it the next one is", async () => {
  const rule = where(({ details }) => details);
  const row = { team: 'a', owner: 'ann', buyer: 'ben' };
  const granted = [];
  for (const details of [
    { team: 'a', owner: 'ann' },
    { team: 'a', owner: 'ben' },
    { team: 'a', buyer: 'ben' },
    { team: 'a' },
    { team: 'a', owner: 'eve' },
  ]) {
    granted.push(...(await answers(rule, [row], createAuthentication({ name: 'user', details }))));
  }
  expect(granted).toEqual([true, false, true, true, false]);
});

it('sees a list that was changed in place', async () => {
  const filter = { team: 'a', owner: { $in: ['ann'] } };
  const [rule, row] = [where(() => filter), { team: 'a', owner: 'ann' }];
  expect(await can(rule, row)).toBe(true);
  filter.owner.$in[0] = 'ben';
  expect(await can(rule, row)).toBe(false);
});

it.each(['', '$or', 'a.$ne', 'a..b', '.a', 'a.'])('refuses the field %j', (field) => {
  expect(() => where({ [field]: 1 })).toThrow(misuse(/got the field/));
});
