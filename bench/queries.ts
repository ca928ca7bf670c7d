// A page of a table in which the user may see one row in a thousand.
import assert from 'node:assert/strict';
import { PGlite } from '@electric-sql/pglite';
import { anyOf, bulk, hasRole, runWith, type Rule } from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { readPage, toSql, where } from 'stream-authz/query';
import { handWritten } from './contenders.js';
import { compare, medians, race, type Ratio } from './race.js';
import { alice, BATCH, instant, isAllowed, type Doc } from './workload.js';

const SIZE = 50;
const secret = 'a secret for the benchmark, and nothing else';
const canRead = anyOf(
  hasRole('ADMIN'),
  where<Doc>(({ name }) => ({ owner: name })),
);

/** Milliseconds for one page, over enough of them to be timed. */
function timing(pages: number, page: () => Promise<Doc[]>): () => Promise<number> {
  const expected = Array.from({ length: SIZE }, (_, index) => (index + 1) * 1000);
  return () =>
    runWith(alice, async () => {
      const start = performance.now();
      let docs: Doc[] = [];
      for (let count = 0; count < pages; count++) docs = await page();
      const ms = (performance.now() - start) / pages;
      assert.deepEqual(
        docs.map(({ id }) => id),
        expected,
      );
      return ms;
    });
}

export async function pages(): Promise<{ ratios: Ratio[]; growth: number }> {
  const db = new PGlite();
  for (const rows of [200_000, 2_000_000]) {
    await db.exec(`
      create table docs${rows} as select id, case when id % 1000 = 0 then 'alice' else 'user' || id % 1000 end as owner
        from generate_series(1, ${rows}) id;
      alter table docs${rows} add primary key (id);
      create index on docs${rows} (owner, id);
      analyze docs${rows}`);
  }
  const select = async (rows: number, test: string, values: unknown[]): Promise<Doc[]> =>
    (
      await db.query<Doc>(
        `select id, owner from docs${rows} where id > $1 and ${test} order by id limit $2`,
        values,
      )
    ).rows;
  const ours =
    (rows: number, rule: Rule<Doc> = canRead) =>
    async (): Promise<Doc[]> => {
      const page = await readPage(rule, {
        size: SIZE,
        secret,
        keyOf: (doc: Doc) => doc.id,
        read({ condition, after = 0, limit }) {
          const { text, values } = toSql(condition, {
            dialect: 'postgres',
            columns: { owner: 'owner' },
            firstParameter: 3,
          });
          return select(rows, text, [after, limit, ...values]);
        },
      });
      return page.items;
    };
  const afterwards = async (): Promise<Doc[]> => {
    const docs: Doc[] = [];
    for (let after = 0; docs.length < SIZE; after += 1000)
      docs.push(...(await select(200_000, 'true', [after, 1000])).filter(isAllowed));
    return docs;
  };
  const [pushed = NaN, larger = NaN, byHand = NaN, filtered = NaN] = await medians([
    timing(100, ours(200_000)),
    timing(100, ours(2_000_000)),
    timing(100, () => select(200_000, 'owner = $3', [0, SIZE, alice.name])),
    timing(1, afterwards),
  ]);
  await db.close();
  const ratios = compare('A page of 50, 0.1% of 200,000 visible', 1, pushed, [
    ['filtering afterwards', filtered, 100],
    ['the hand-written SQL query', byHand, 0.8],
  ]);
  return { ratios, growth: larger / pushed };
}

interface SharedDoc extends Doc {
  members: { user: string }[];
}

/** The same page, where the rows are shared with the user through a join table. */
export async function sharedPages(): Promise<Ratio[]> {
  const db = new PGlite();
  await db.exec(`
    create table docs as select id, 'carol' as owner from generate_series(1, 200000) id;
    create table members as select id as doc_id,
      case when id % 1000 = 0 then 'alice' else 'user' || id % 1000 end as user_id from docs;
    alter table docs add primary key (id);
    alter table members add primary key (doc_id, user_id);
    create index on members (user_id, doc_id);
    analyze`);
  const isMember = where<SharedDoc>(({ name }) => ({ members: { $some: { user: name } } }));
  const columns = {
    members: { table: 'members', on: { doc_id: 'docs.id' }, columns: { user: 'user_id' } },
  };
  // Every contender gives the same rows, with their members.
  const members = `(select json_agg(json_build_object('user', user_id)) from members where doc_id = id)`;
  const select = async (test: string, values: unknown[]): Promise<SharedDoc[]> => {
    const text = `select id, owner, ${members} as members from docs where id > $1 and ${test} order by id limit $2`;
    return (await db.query<SharedDoc>(text, values)).rows;
  };
  const ours = async (): Promise<Doc[]> => {
    const page = await readPage(isMember, {
      size: SIZE,
      secret,
      keyOf: (doc: SharedDoc) => doc.id,
      read({ condition, after = 0, limit }) {
        const { text, values } = toSql(condition, {
          dialect: 'postgres',
          columns,
          firstParameter: 3,
        });
        return select(text, [after, limit, ...values]);
      },
    });
    return page.items;
  };
  const afterwards = async (): Promise<Doc[]> => {
    const docs: Doc[] = [];
    for (let after = 0; docs.length < SIZE; after += 1000) {
      const rows = await select('true', [after, 1000]);
      docs.push(...rows.filter((doc) => doc.members.some(({ user }) => user === alice.name)));
    }
    return docs;
  };
  const exists = 'exists (select 1 from members m where m.doc_id = docs.id and m.user_id = $3)';
  const [pushed = NaN, byHand = NaN, filtered = NaN] = await medians([
    timing(50, ours),
    timing(50, () => select(exists, [0, SIZE, alice.name])),
    timing(1, afterwards),
  ]);
  await db.close();
  return compare('The same page, shared through a join table', 1, pushed, [
    ['filtering afterwards', filtered, 100],
    ['the hand-written EXISTS query', byHand, 0.7],
  ]);
}

export async function generatorOfPages(): Promise<Ratio[]> {
  const size = 100_000;
  const guard = postFilter(bulk(instant), { each: true });
  async function* paged(docs: Doc[]): AsyncGenerator<Doc[]> {
    for (let from = 0; from < docs.length; from += BATCH) yield docs.slice(from, from + BATCH);
  }
  const ms = await race(size, {
    async ours(docs, take) {
      for await (const page of guard(paged(docs))) for (const doc of page) take(doc);
    },
    byHand: handWritten(instant),
  });
  return compare('Generator of pages with each, instant backend', size, ms.ours, [
    ['hand-written generator of elements', ms.byHand, 10],
  ]);
}
