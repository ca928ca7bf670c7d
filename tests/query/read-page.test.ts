import { PGlite } from '@electric-sql/pglite';
import fc from 'fast-check';
import { allOf, bulk, currentAuthentication, denyAll, permitAll, runWith } from 'stream-authz';
import { readPage, toSql, where } from 'stream-authz/query';
import { expect, it, onTestFinished } from 'vitest';
import { heavy, isEven, misuse, range } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { alice, bob } from '../support/users.js';

const secret = 'a secret for the tests, and for nothing else';
const over = (ids, more = {}) => ({
  size: 2,
  secret,
  authentication: alice,
  keyOf: (id) => id,
  read: ({ after = -1, limit }) => ids.filter((id) => id > after).slice(0, limit),
  ...more,
});
const invalid = { name: 'InvalidCursorError', status: 400 };

heavy('gives each granted row once, in full pages, while rows come and go', async () => {
  const db = new PGlite();
  onTestFinished(() => db.close());
  const rule = allOf(
    where({ shelf: { $ne: 0 } }),
    bulk(async (rows) => rows.map(({ id }) => id % 5 < 2)),
  );
  const isGranted = (id) => id % 3 !== 0 && id % 5 < 2;
  const some = fc.uniqueArray(fc.nat(80), { maxLength: 60, size: 'max' });
  const changes = fc.array(fc.tuple(fc.boolean(), fc.nat(80)), { maxLength: 20, size: 'max' });
  const property = fc.asyncProperty(
    some,
    changes,
    fc.integer({ min: 1, max: 6 }),
    fc.constantFrom(3, 10_000),
    async (ids, pending, size, maxScanned) => {
      await db.exec('drop table if exists docs; create table docs (id int primary key, shelf int)');
      const insert = (added) =>
        db.query(
          'insert into docs select id, id % 3 from unnest($1::int[]) id on conflict do nothing',
          [added],
        );
      await insert(ids);
      const read = async ({ condition, after = -1, limit }) => {
        const { text, values } = toSql(condition, {
          dialect: 'postgres',
          columns: { shelf: 'shelf' },
          firstParameter: 3,
        });
        return (
          await db.query(`select * from docs where id > $1 and ${text} order by id limit $2`, [
            after,
            limit,
            ...values,
          ])
        ).rows;
      };
      const [seen, lasting, left] = [[], new Set(ids), [...pending]];
      let after;
      do {
        const page = await readPage(rule, {
          size,
          after,
          read,
          keyOf: ({ id }) => id,
          secret,
          maxScanned,
        });
        if (page.next && maxScanned > 100) expect(page.items).toHaveLength(size);
        seen.push(...page.items.map(({ id }) => id));
        after = page.next;
        const [adds, id] = left.shift() ?? [true, 3];
        await (adds ? insert([id]) : db.query('delete from docs where id = $1', [id]));
        if (!adds) lasting.delete(id);
      } while (after);
      expect(seen).toEqual([...new Set(seen)].filter(isGranted).sort((a, b) => a - b));
      expect(seen).toEqual(expect.arrayContaining([...lasting].filter(isGranted)));
    },
  );
  await fc.assert(property, runs(40));
});

it('has no next after the last granted row, and goes past a store that gives short reads', async () => {
  const stingy = {
    read: ({ after = -1 }) =>
      range(4)
        .filter((id) => id > after)
        .slice(0, 1),
  };
  expect(await readPage(isEven, over([], stingy))).toEqual({ items: [0, 2], next: undefined });
});

it('stops at maxScanned with a cursor that shows nothing of the hidden row', async () => {
  let scanned = 0;
  const rows = range(500).map((id) => `hidden-${1000 + id}`);
  const read = ({ after = '', limit }) => {
    expect(currentAuthentication()).toBe(alice);
    scanned += limit;
    return rows.filter((row) => row > after).slice(0, limit);
  };
  const { items, next } = await readPage(denyAll, over([], { read, maxScanned: 100 }));
  expect([items, scanned, next]).toEqual([[], 100, expect.stringMatching(/^[\w-]+$/)]);
  expect(Buffer.from(next, 'base64url').includes('hidden')).toBe(false);
  expect((await readPage(permitAll, over([], { read, after: next }))).items).toEqual(
    rows.slice(100, 102),
  );
});

const key = ['é\uD800', -1.5, 2n ** 70n, new Date(1e12), ['a']];
async function keyIn(after) {
  let given;
  await readPage(permitAll, over([], { after, read: (request) => ((given = request.after), []) }));
  return given;
}

it('keeps the type of each part of a key', async () => {
  const { next } = await readPage(permitAll, over([0, 1], { size: 1, keyOf: (id) => id || key }));
  expect(await keyIn(next)).toEqual(key);
});

it('opens a stored cursor of format 1', async () => {
  const stored =
    'AYAvoL0kEJSZyNj2OFYPQemOAGAjV5i_GDKVyfSPEQYZRYdf7DB3_mGLewAG84zkSRlnH04iskwy5wsY9Tpsi0gaseiaFU-Un9ZONbNWX4cVXDsWhp5KvsbES6z4fqKcY0L_yGW7W7Lr0EBtApJUJAaGJK-O0qAsAnkacEM';
  expect(await keyIn(stored)).toEqual(key);
});

it('seals with the first of several secrets, and opens with any', async () => {
  const newer = Buffer.alloc(32, 1);
  const page = (secrets, after) => readPage(permitAll, over(range(9), { secret: secrets, after }));
  const second = await page([newer, secret], (await page(secret)).next);
  expect(second.items).toEqual([2, 3]);
  expect((await page(newer, second.next)).items).toEqual([4, 5]);
  await expect(page([secret], second.next)).rejects.toMatchObject(invalid);
});

it('seals with no secret under 32 bytes, but opens with one', async () => {
  const page = (given, after) => readPage(permitAll, over(range(9), { secret: given, after }));
  for (const given of ['x'.repeat(31), Buffer.alloc(3), ['short', secret]])
    await expect(page(given)).rejects.toEqual(misuse(/too short.*\[newer, older\]/));
  const stored =
    'AVYjKslS6_NEkbOliEdrs5npJyrK-XwWY7QgTY2FH9RSj1KshnMYvO3YD_BQ7wtfR35YXijK94CcCfcfl4xxLbA0p5YkwBrGMQyxu8w';
  expect((await page(['é'.repeat(16), 'abc'], stored)).items).toEqual([2, 3]);
});

it('gives every granted row or an error, wherever a key that was cut short or null falls', async () => {
  const outcomes = { all: 0, refused: 0 };
  const row = fc.record({ at: fc.nat(40), isGranted: fc.boolean() });
  const some = fc.record({
    given: fc.array(row, { maxLength: 30, size: 'max' }),
    size: fc.integer({ min: 1, max: 5 }),
    maxScanned: fc.constantFrom(2, 5, 10_000),
    direction: fc.constantFrom(1, -1),
    cut: fc.constantFrom(0, 1, 2),
  });
  const property = fc.asyncProperty(some, async ({ given, size, maxScanned, direction, cut }) => {
    const order = ([a, first], [b, second]) => direction * (a - b || first - second);
    const rows = given
      .map((each, id) => ({ ...each, id }))
      .sort((a, b) => order([a.at, a.id], [b.at, b.id]));
    const cutShort = [(at) => at || null, (at) => at - (at % 10), (at) => Math.round(at / 4) * 4][
      cut
    ];
    const options = {
      size,
      maxScanned,
      secret,
      keyOf: ({ at, id }) => [cutShort(at), id],
      read: ({ after, limit }) =>
        rows.filter(({ at, id }) => !after || order([at, id], after) > 0).slice(0, limit),
    };
    const items = [];
    try {
      for (let [pages, after] = [0, null]; after !== undefined && pages < 100; pages++) {
        const page = await readPage(({ isGranted }) => isGranted, { ...options, after });
        items.push(...page.items);
        after = page.next;
      }
    } catch (error) {
      expect([cut > 0, error]).toEqual([true, misuse(/would be lost|read already/)]);
      outcomes.refused++;
      return;
    }
    expect(items).toEqual(rows.filter(({ isGranted }) => isGranted));
    outcomes.all++;
  });
  await fc.assert(property, runs(300));
  expect(Math.min(outcomes.all, outcomes.refused)).toBeGreaterThan(30);
});

it('takes a row that was deleted meanwhile for no lost row', async () => {
  const rows = range(9);
  const read = ({ after = [0, -1], limit }) => {
    const found = rows.filter((id) => id > after[1]).slice(0, limit);
    if (rows.includes(2)) rows.splice(2, 1);
    return found;
  };
  const page = (after) => readPage(permitAll, over([], { read, keyOf: (id) => [0, id], after }));
  expect((await page((await page()).next)).items).toEqual([3, 4]);
});

it('refuses a cursor that was changed, or sealed for another secret or user', async () => {
  const { next } = await readPage(permitAll, over(range(9)));
  const changed = range(next.length).map(
    (at) => next.slice(0, at) + (next[at] === 'A' ? 'B' : 'A') + next.slice(at + 1),
  );
  for (const after of [...changed, next.slice(0, -1), `${next}=`, ` ${next}`, 'AQ', [next], 7]) {
    await expect(readPage(permitAll, over(range(9), { after }))).rejects.toMatchObject(invalid);
  }
  for (const other of [{ secret: `${secret}!` }, { authentication: undefined }]) {
    const page = runWith(bob, () => readPage(permitAll, over(range(9), { after: next, ...other })));
    await expect(page).rejects.toMatchObject(invalid);
  }
});

it.each([
  [{ read: () => [1] }, /read already/],
  [{ keyOf: () => 1 }, /read already/],
  [{ keyOf: () => undefined }, /keyOf/],
  [{ read: () => ({ rows: [] }) }, /array of rows/],
  [{ secret: undefined }, /secret/],
  [{ secret: [] }, /secret/],
  [{ secret: [secret, undefined] }, /secret/],
  [{ size: '2' }, /size/],
])('refuses %o', async (more, message) => {
  await expect(readPage(permitAll, over(range(9), more))).rejects.toEqual(misuse(message));
});

it('ends on an abort while read is stuck', async () => {
  const request = new AbortController();
  const read = () => new Promise(() => setImmediate(() => request.abort('gone')));
  await expect(readPage(permitAll, over([], { read, signal: request.signal }))).rejects.toBe(
    'gone',
  );
});
