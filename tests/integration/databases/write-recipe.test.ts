// Runs the recipe "Guard a write" of docs/recipes.md on a real pool.
import pg from 'pg';
import { anonymous, createAuthentication, runWith } from 'stream-authz';
import { afterAll, beforeEach, expect, inject, it } from 'vitest';
import { range } from '../../support/kinds.js';
import { recipe } from '../support/recipes.js';
import { alice, bob } from '../../support/users.js';

const { updatePage } = await recipe('Guard a write', 'recipes');
const pool = new pg.Pool({ ...inject('servers').postgres, max: 3, options: '-c search_path=wiki' });
afterAll(() => pool.end());
beforeEach(() =>
  pool.query(`
    drop schema if exists wiki cascade;
    create schema wiki;
    create table members (name text, space int);
    insert into members values ('alice', 1), ('alice', 2), ('bob', 3), ('carol', 1);
    create table pages as
      select id, 1 as space, 'Plan' as title, false as pinned from generate_series(0, 29) id`),
);

const update = (user, id, patch) =>
  runWith(user, () => updatePage(pool, id, patch)).then(
    () => 200,
    (error) => error.status ?? error,
  );
const stored = async (id) => (await pool.query('select * from pages where id = $1', [id])).rows[0];

it('serves 30 writers with 3 connections', async () => {
  const updates = range(30).map((id) => update(id % 3 ? alice : bob, id, { title: 'New' }));
  expect(await Promise.all(updates)).toEqual(range(30).map((id) => (id % 3 ? 200 : 403)));
  const { rows } = await pool.query(`select id from pages where title = 'New' order by id`);
  expect(rows.map(({ id }) => id)).toEqual(range(30).filter((id) => id % 3));
  expect(pool.idleCount).toBe(pool.totalCount);
});

it('lets a member move a row only between their own spaces, and rolls the rest back', async () => {
  const before = await stored(0);
  for (const [user, patch] of [
    [alice, { space: 3, title: 'Moved out' }],
    [alice, { space: '3' }],
    [bob, { space: 3 }],
    [alice, { pinned: true }],
    [alice, { id: 99 }],
  ])
    expect(await update(user, 0, patch)).toBe(403);
  expect([await update(alice, 99, {}), await stored(0)]).toEqual([403, before]);
  const carol = createAuthentication({ name: 'carol', roles: ['ADMIN'] });
  expect(await update(carol, 0, { pinned: true })).toBe(200);
  expect(await update(alice, 0, { space: 2 })).toBe(200);
  expect(await update(carol, 0, { title: 'Too late' })).toBe(403);
  expect(await stored(0)).toEqual({ ...before, space: 2, pinned: true });
});

it('tells a visitor the same of a page that exists and one that does not', async () => {
  expect([await update(anonymous, 0, {}), await update(anonymous, 99, {})]).toEqual([401, 401]);
});

it('keeps a field that the patch leaves undefined', async () => {
  expect(await update(alice, 0, { space: 2, title: undefined })).toBe(200);
  expect(await stored(0)).toMatchObject({ space: 2, title: 'Plan' });
});
