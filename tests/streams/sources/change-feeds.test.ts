// Runs the recipes of docs/change-feeds.md on a real PostgreSQL and MongoDB.
import { readFileSync } from 'node:fs';
import { mongo } from 'mongoose';
import pg from 'pg';
import { toSql, where } from 'stream-authz/query';
import { liveView } from 'stream-authz/rxjs';
import { expect, inject, it, onTestFinished } from 'vitest';
import { startProxy } from '../../support/proxy.js';
import { recipe } from '../../support/recipes.js';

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
  const [, trigger] = /```sql\n(.*?)```/s.exec(readFileSync('docs/change-feeds.md', 'utf8'));
  await pool.query(`create table docs (id bigserial, owner text, list text); ${trigger}
    select setval('docs_id_seq', 9007199254740992); insert into docs (owner, list) values ('ann', 'a')`);
  const { listenTo } = await recipe('PostgreSQL', 'change-feeds');
  const { viewOfList } = await recipe('A view of one list', 'change-feeds');
  let loads = 0;
  async function select(condition) {
    const { text, values } = toSql(condition, { columns: { owner: 'owner', list: 'list' } });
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

it("follows MongoDB's change stream, when a deletion overtakes an update and when the collection is dropped", async () => {
  const client = new mongo.MongoClient(inject('servers').mongo);
  onTestFinished(() => client.close());
  const docs = client.db('feeds').collection('docs');
  await docs.insertOne({ _id: 1, owner: 'ann' });
  const { changes, connected } = (await recipe('MongoDB', 'change-feeds')).watch(docs);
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
    recheck: connected,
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
