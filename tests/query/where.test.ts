import { from as observe, lastValueFrom, map, toArray } from 'rxjs';
import { postFilter } from 'stream-authz/rxjs';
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

it('follows a filter function whose result changes from one element to the next', async () => {
  const [ids, since] = [[1], new Date(0)];
  const changes = [
    () => undefined,
    () => ids.push(2),
    () => (ids[1] = 3),
    () => since.setTime(10),
    () => ids.push(2),
    () => since.setTime(0),
  ];
  const rule = where(() => ({ id: { $in: ids }, at: { $gt: since } }));
  const rows = observe(changes).pipe(
    map((change, index) => (change(), { index, id: 2, at: new Date(5) })),
    postFilter(rule),
    map(({ index }) => index),
    toArray(),
  );
  expect(await lastValueFrom(rows)).toEqual([1, 5]);
});

it('can be passed to map, which passes an index as well', async () => {
  const [, rule] = [{ level: 1 }, { level: 2 }].map(where);
  expect(await answers(rule, [{ level: 1 }, { level: 2 }])).toEqual([false, true]);
});
