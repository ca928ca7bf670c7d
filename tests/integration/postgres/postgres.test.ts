import { once } from 'node:events';
import { toArray } from 'ix/asynciterable';
import knex from 'knex';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import {
  bindAuthentication,
  currentAuthentication,
  liveAuthentication,
  permitAll,
  runWith,
  secure,
  secureObject,
} from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startPostgres } from '../../../examples/cluster/postgres.js';
import { sourceMatrix } from '../../support/source-matrix.js';
import { alice, bob } from '../../support/users.js';

const me = () => currentAuthentication().name;
const ROWS = 'select generate_series(1, 100000) as id';
let server, client;

beforeAll(async () => {
  server = await startPostgres();
  client = new pg.Client(server.settings);
  await client.connect();
});
afterAll(async () => {
  await client.end();
  await server.stop();
});
// A cursor that is left open blocks its connection for good.
afterEach(() => client.query('select 1'), 2000);

const query =
  (submit, wrap = (source) => source) =>
  (broken) => {
    let free = false;
    const open = () => {
      const source = client.query(submit(broken ? 'select nonsense' : ROWS));
      void client.query('select 1').then(() => (free = true));
      return wrap(source);
    };
    return { error: { code: '42703' }, open, released: () => free };
  };

const rowsOf = (cursor) => ({
  close: () => cursor.close(),
  async *[Symbol.asyncIterator]() {
    try {
      for (;;) yield* await cursor.read(10);
    } finally {
      // Not awaited: pg never confirms the closing of a cursor that failed before its first read.
      void cursor.close();
    }
  },
});

sourceMatrix({
  'a query stream': query((text) => new QueryStream(text)),
  'a cursor behind an iterable': query((text) => new Cursor(text), rowsOf),
});

describe('a bare cursor', () => {
  const open = (text = ROWS) => client.query(new Cursor(text));

  it('is read by an operator', async () => {
    const rows = postFilter(({ id }) => id % 100 === 0, { close: true })(
      open('select generate_series(1, 250) as id'),
    );
    expect(await toArray(rows)).toEqual([{ id: 100 }, { id: 200 }]);
  });

  it('is closed by a cancellation', async () => {
    const rows = postFilter(permitAll, { close: true })(open());
    expect([await rows.next(), await rows.return()]).toMatchObject([
      { value: { id: 1 } },
      { done: true },
    ]);
  });

  it('gives no rows after a revocation, even those under way', async () => {
    const read = async (cursor) => cursor.read(1);
    const live = liveAuthentication(alice);
    const cursor = await runWith(
      live,
      secure(async () => open(), { preAuthorize: permitAll }),
    );
    expect(await read(cursor)).toEqual([{ id: 1 }]);
    const underWay = read(cursor);
    live.revoke();
    await expect(underWay).rejects.toMatchObject({ status: 401 });
    await expect(read(cursor)).rejects.toMatchObject({ status: 401 });
  });

  it.each(['postFilter', 'postAuthorize'])('has its rows judged by %s', async (check) => {
    const rule = ({ id }) => id !== 2;
    const rows = await secure(async () => open('select 2 as id'), { [check]: rule })();
    expect(() => rows.read(1)).toThrow(/no rule has judged/);
    expect(await toArray(rows).catch(({ status }) => status)).toEqual(
      check === 'postFilter' ? [] : 401,
    );
  });
});

describe("a connection that Alice's request opened", () => {
  async function alicesPool(options) {
    const pool = new pg.Pool({ ...server.settings, max: 1 });
    onTestFinished(() => pool.end());
    await runWith(alice, () => pool.query('select 1'), options);
    return pool;
  }
  const asBob = (start) => runWith(bob, () => new Promise(start));

  it("runs Bob's callback as Alice, until it or the pool is bound", async () => {
    const pool = await alicesPool();
    expect([
      await asBob((done) => pool.query('select 1', () => done(me()))),
      await asBob((done) =>
        pool.query(
          'select 1',
          bindAuthentication(() => done(me())),
        ),
      ),
      await asBob((done) => bindAuthentication(pool).query('select 1', () => done(me()))),
      await runWith(bob, () => pool.query('select 1').then(me)),
    ]).toEqual(['alice', 'bob', 'bob', 'bob']);
  });

  it("runs a cursor's and a query stream's bound callbacks as Bob", async () => {
    const connection = await (await alicesPool()).connect();
    const cursor = connection.query(new Cursor('select 1'));
    const seen = [
      await asBob((done) =>
        cursor.read(
          5,
          bindAuthentication(() => done(me())),
        ),
      ),
    ];
    const stream = connection.query(new QueryStream('select 1'));
    runWith(bob, () =>
      stream.on(
        'data',
        bindAuthentication(() => seen.push(me())),
      ),
    );
    await once(stream, 'close');
    connection.release();
    expect(seen).toEqual(['bob', 'bob']);
  });

  it('refuses a secured call there once her request has ended, but not a deliberate one', async () => {
    const request = new AbortController();
    const pool = await alicesPool({ signal: request.signal });
    request.abort();
    const who = secure(async () => me(), { preAuthorize: permitAll });
    await expect(asBob((done) => pool.query('select 1', () => done(who())))).rejects.toBe(
      request.signal.reason,
    );
    expect(await asBob((done) => pool.query('select 1', () => done(runWith(bob, who))))).toBe(
      'bob',
    );
  });

  it('can be guarded by a table', async () => {
    const pool = secureObject(await alicesPool(), { on: 'public', query: permitAll });
    expect((await pool.query('select 1 as one')).rows).toEqual([{ one: 1 }]);
    expect(() => pool.connect()).toThrow(/Access denied/);
  });
});

it("runs Knex's lazy query as the user who made it", async () => {
  const db = knex({ client: 'pg', connection: server.settings, postProcessResponse: me });
  onTestFinished(() => db.destroy());
  const one = () => db.select(db.raw('1'));
  const seen = await runWith(bob, async () => [
    await one(),
    await runWith(alice, one),
    await runWith(alice, one).limit(1),
    await bindAuthentication(db, alice).select(db.raw('1')),
  ]);
  expect(seen).toEqual(['bob', 'alice', 'alice', 'alice']);
});

it("guards a Knex transaction by its client's table", async () => {
  const db = knex({ client: 'pg', connection: server.settings });
  onTestFinished(() => db.destroy());
  const guarded = secureObject(db, { transaction: permitAll, select: permitAll });
  expect(await guarded.transaction((tx) => tx.select(1).limit(1))).toHaveLength(1);
  await expect(guarded.transaction((tx) => tx.raw('select 1'))).rejects.toMatchObject({
    status: 401,
  });
});
