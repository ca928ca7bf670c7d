import { from as observe, lastValueFrom, map, toArray } from 'rxjs';
import { postFilter } from 'stream-authz/rxjs';
import { anonymous, can, createAuthentication, not } from 'stream-authz';
import { conditionOf, narrowed, toSql, where } from 'stream-authz/query';
import { expect, it } from 'vitest';
import { misuse, range } from '../support/kinds.js';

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

it.each([
  ['a Set', new Set(['a', 'b']), (set) => (set.delete('b'), set.add('c')), 'b'],
  ['a list of 100', range(100), (list) => Object.assign(list, { 99: 100 }), 99],
  ['a frozen list', Object.freeze([1, 2]), () => Object.freeze([1, 3]), 2],
  [
    'a frozen list of dates',
    Object.freeze([new Date(1)]),
    (list) => (list[0].setTime(2), list),
    new Date(1),
  ],
])('sees a change to %s between two elements of one tick', async (_, first, change, value) => {
  let list = first;
  const rows = observe([0, 1, 2]).pipe(
    map((index) => ((list = index === 2 ? change(list) : list), { index, value })),
    postFilter(where(() => ({ value: { $in: list } }))),
    map(({ index }) => index),
    toArray(),
  );
  expect(await lastValueFrom(rows)).toEqual([0, 1]);
});

it('sees a change to a long list between two questions of one tick', async () => {
  const ids = Array.from({ length: 1000 }, (_, id) => id);
  const rule = where(() => ({ id: { $in: ids } }));
  const authentication = createAuthentication({ name: 'ann' });
  const ask = () => can(rule, { id: 0 }, { authentication });
  const before = ask();
  ids.shift();
  expect(await Promise.all([before, ask()])).toEqual([true, false]);
});

it('can be passed to map, which passes an index as well', async () => {
  const [, rule] = [{ level: 1 }, { level: 2 }].map(where);
  expect(await answers(rule, [{ level: 1 }, { level: 2 }])).toEqual([false, true]);
});

it('names the same fix for a claim that is missing', async () => {
  const rule = where(() => ({ team: undefined }));
  await expect(can(rule, { team: 'a' })).rejects.toMatchObject({ cause: misuse(/return false/) });
});

it.each([
  { team: null },
  { team: { $ne: null } },
  { team: { $in: ['a', null] } },
  { team: { $nin: new Set([null]) } },
  { members: { $some: { team: null } } },
])('refuses %o from a filter function, and takes it as an object', async (filter) => {
  const failure = { code: 'RULE_FAILED', cause: misuse(/return false.*\$isNull/) };
  const [rule, row] = [where(() => filter), { team: null, members: [] }];
  await expect(can(rule, row)).rejects.toMatchObject(failure);
  for (const each of [rule, narrowed(Boolean, () => filter)])
    await expect(conditionOf(each)).rejects.toMatchObject(failure);
  await expect(can(where(filter), row)).resolves.toBeTypeOf('boolean');
});

it('tests for null with $isNull, in a member too', async () => {
  const rows = [null, 'a'].map((team) => ({ team, members: [{ team }] }));
  for (const $isNull of [true, false]) {
    for (const filter of [{ team: { $isNull } }, { members: { $some: { team: { $isNull } } } }]) {
      const rule = where(() => filter);
      expect(await answers(rule, rows)).toEqual([$isNull, !$isNull]);
    }
  }
  expect(() => where({ team: { $isNull: 'no' } })).toThrow(misuse(/true or false/));
});

const sqlOf = async (rule) =>
  toSql(await conditionOf(rule, { widen: true }), {
    dialect: 'postgres',
    columns: { owner: 'owner', readers: { list: 'readers' } },
  });

it('grants nothing to a user whose filter is false', async () => {
  const rule = where(({ details }) => details !== undefined && { owner: details });
  const [member, rows] = [createAuthentication({ name: 'ann', details: 'a' }), [{ owner: 'a' }]];
  for (const user of [member, createAuthentication({ name: 'ben' }), member, anonymous])
    expect(await answers(rule, rows, user)).toEqual([user === member]);
  expect([(await sqlOf(rule)).text, (await sqlOf(not(rule))).text]).toEqual(['FALSE', 'TRUE']);
  expect(() => where(false)).toThrow(misuse(/filter/));
});

it.each([
  ({ name }) => ({ owner: name }),
  ({ name }) => ({ owner: { $in: [name, `${name}/notes`] } }),
  ({ name }) => ({ owner: { $startsWith: `${name}/` } }),
  ({ name }) => ({ readers: { $contains: name } }),
])("matches no row with a visitor's name, and does not send it: %s", async (filterFor) => {
  const rows = ['anonymous', 'anonymous/notes', null].map((owner) => ({ owner, readers: [owner] }));
  const rule = where(filterFor);
  expect(await answers(rule, rows)).toEqual([false, false, false]);
  expect(await answers(not(rule), rows)).toEqual([true, true, true]);
  for (const each of [rule, narrowed(Boolean, filterFor)])
    expect(await sqlOf(each)).toEqual({ text: 'FALSE', values: [] });
  expect(await sqlOf(not(rule))).toEqual({ text: 'TRUE', values: [] });
});

it('still matches the text "anonymous" for a visitor, where it is no name', async () => {
  const rows = [{ survey: 'anonymous', owner: 'ann' }];
  for (const filter of [
    { survey: 'anonymous' },
    ({ name }) => ({ survey: 'anonymous', owner: { $ne: name } }),
    ({ name }) => (name === 'anonymous' ? { owner: 'ann' } : false),
  ])
    expect(await answers(where(filter), rows)).toEqual([true]);
});

it('refuses a filter that is over 20 levels deep, or holds itself', async () => {
  const nested = (depth) => (depth > 1 ? { a: { $some: nested(depth - 1) } } : { a: 1 });
  const cyclic = { a: {} };
  cyclic.a = { $some: cyclic };
  expect(await can(where(nested(20)), { a: [] })).toBe(false);
  for (const filter of [nested(21), cyclic, { [`${'a.'.repeat(100_000)}a`]: 1 }]) {
    expect(() => where(filter)).toThrow(misuse(/over 20 levels/));
    const rule = where(() => filter);
    await expect(can(rule, {})).rejects.toMatchObject({ cause: misuse(/over 20 levels/) });
  }
});
