// Runs the recipes of docs/change-feeds.md on a real PostgreSQL and MongoDB.
import { readFileSync } from 'node:fs';
import { mongo } from 'mongoose';
import pg from 'pg';
import { toSql, where } from 'stream-authz/query';
import { liveView } from 'stream-authz/rxjs';
import { expect, inject, it, onTestFinished } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { recipe } from '../support/recipes.js';

const [, trigger] = /```sql\n(.*?)```/s.exec(
  readFileSync(new URL('../../../docs/change-feeds.md', import.meta.url), 'utf8'),
);
const isAnns = where({ owner: 'ann' });
const until = (read) => expect.poll(read, { timeout: 20_000 });

/** Follows a view, and gives a function for the keys that its client has. */
function keysOf(view) {
  const keys = new Set();
  const subscription = view.subscribe(({ type, key }) =>
    type === 'set' ? keys.add(key) : keys.delete(key),
  );
  onTestFinished(() => subscription.unsubscribe());
  return () => [...keys].sort();
}

it("follows one list by PostgreSQL's LISTEN, with bigserial ids and across a lost connection", async () => {
  const settings = inject('servers').postgres;
  const [pool, proxy] = [new pg.Pool(settings), await startProxy(settings.port)];
  onTestFinished(() => (proxy.close(), pool.end()));
  await pool.query(`create table docs (id bigserial, owner text, list text); ${trigger}
    select setval('docs_id_seq', 9007199254740992); insert into docs (owner, list) values ('ann', 'a')`);
  const { listenTo } = await recipe('PostgreSQL', 'change-feeds');
  const { viewOfList } = await recipe('A view of one list', 'change-feeds');
  let loads = 0;
  async function select(condition) {
    const { text, values } = toSql(condition, {
      dialect: 'postgres',
      columns: { owner: 'owner', list: 'list' },
    });
    const { rows } = await pool.query(`select * from docs where ${text}`, values);
    loads++;
    return rows;
  }
  const keys = keysOf(
    viewOfList('a', isAnns, { ...listenTo({ ...settings, port: proxy.port }), select }),
  );
  const [first, second, third] = ['9007199254740993', '9007199254740994', '9007199254740995'];
  await until(() => [keys(), loads]).toEqual([[first], 2]);
  await pool.query(`insert into docs (owner, list) values ('ann', 'a'), ('ann', 'a'), ('bob', 'a'), ('ann', 'b');
    update docs set list = 'b' where id = ${first}; delete from docs where id = ${second}`);
  await until(() => [keys(), loads]).toEqual([[third], 2]);

  proxy.cut();
  await pool.query(
    `update docs set list = 'a' where id = ${first}; update docs set owner = 'bob' where id = ${third}`,
  );
  proxy.restore();
  await until(keys).toEqual([first]);
});

it('gives the last of repeated writes, with the types of a load, and follows a new id and a truncation', async () => {
  const settings = { ...inject('servers').postgres, options: '-c search_path=repeated' };
  const pool = new pg.Pool(settings);
  onTestFinished(() => pool.end());
  await pool.query(`create schema repeated;
    create table docs (id serial, owner text, team bigint default 42, at timestamptz default now(), body text);
    ${trigger} insert into docs (owner) values ('ann'), ('ann')`);
  const { changes, missed } = (await recipe('PostgreSQL', 'change-feeds')).listenTo(settings);
  const [copy, sent] = [new Map(), []];
  let loads = 0;
  const anns = async () =>
    (await pool.query("select * from docs where owner = 'ann' order by id")).rows;
  const options = {
    key: (doc) => doc.id,
    isDeleted: (doc) => doc.deleted === true,
    load: () => anns().finally(() => loads++),
    recheck: missed,
  };
  const subscription = changes.pipe(liveView(isAnns, options)).subscribe(({ type, key, value }) => {
    if (type === 'set') sent.push(copy.set(key, value).get(key).body);
    else copy.delete(key);
  });
  onTestFinished(() => subscription.unsubscribe());
  await until(() => [copy.size, loads]).toEqual([2, 2]);

  for (const writes of [
    `update docs set owner = 'bob', body = 'secret' where id = 1;
     update docs set owner = 'ann' where id = 1; update docs set owner = 'bob' where id = 1`,
    "update docs set body = repeat('long', 3000) where id = 2",
    'update docs set id = 3 where id = 2',
    "insert into docs (id, owner) values (4, 'ann'); delete from docs where id = 3",
  ]) {
    await pool.query(writes);
    await until(() => [[...copy.values()], loads]).toEqual([await anns(), 2]);
  }
  expect(sent).not.toContain('secret');
  await pool.query('truncate docs');
  await until(() => copy.size).toBe(0);
});

it("follows MongoDB's change stream, when a deletion overtakes an update and when the collection is dropped", async () => {
  const client = new mongo.MongoClient(inject('servers').mongo);
  onTestFinished(() => client.close());
  const docs = client.db('feeds').collection('docs');
  await docs.insertOne({ _id: 1, owner: 'ann' });
  const { changes, missed } = (await recipe('MongoDB', 'change-feeds')).watch(docs);
  let loads = 0;
  const load = () =>
    docs
      .find()
      .toArray()
      .finally(() => loads++);
  const options = {
    key: (doc) => String(doc._id),
    isDeleted: (doc) => doc.deleted,
    load,
    recheck: missed,
  };
  const keys = keysOf(changes.pipe(liveView(isAnns, options)));
  await until(() => [keys(), loads]).toEqual([['1'], 2]);
  await client.withSession((session) =>
    session.withTransaction(async () => {
      await docs.updateOne({ _id: 1 }, { $set: { title: 'gone' } }, { session });
      await docs.deleteOne({ _id: 1 }, { session });
      await docs.insertMany(
        [
          { _id: 2, owner: 'ann' },
          { _id: 3, owner: 'bob' },
        ],
        { session },
      );
    }),
  );
  await until(() => [keys(), loads]).toEqual([['2'], 2]);
  await docs.drop();
  await docs.insertOne({ _id: 4, owner: 'ann' });
  await until(keys).toEqual(['4']);
});
