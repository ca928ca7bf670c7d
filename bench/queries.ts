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
