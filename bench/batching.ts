// What batching costs a question: in delay, in calls and in work.
import assert from 'node:assert/strict';
import DataLoader from 'dataloader';
import { firstValueFrom, from, Subject, toArray } from 'rxjs';
import { allOf, bulk, bulkByKey, can, runWith, sharedBulk, type Rule } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import {
  alice,
  BATCH,
  docOf,
  docsOf,
  instant,
  isAllowed,
  type Backend,
  type Doc,
} from './workload.js';

const twoMs: Backend = (docs) =>
  new Promise((resolve) => setTimeout(resolve, 2, docs.map(isAllowed)));

export function loneElement(): Promise<Ratio[]> {
  const doc = docOf(0);
  const rule = allOf(bulk(twoMs), bulk(twoMs), bulk(twoMs));
  const work = (size: string): string => `${size} lone elements in turn, through three bulk rules`;
  return atTwoSizes({ work, against: 'the three bare calls', size: 2, goal: 0.8 }, (count) => ({
    count,
    async ours() {
      const events = new Subject<Doc>();
      const allowed = new Subject<Doc>();
      runWith(alice, () => events.pipe(postFilter(rule)).subscribe(allowed));
      for (let sent = 0; sent < count; sent++) {
        const delivered = firstValueFrom(allowed);
        events.next(doc);
        assert.equal(await delivered, doc);
      }
      events.complete();
    },
    async theirs() {
      for (let calls = 0; calls < count * 3; calls++) assert.ok((await twoMs([doc]))[0]);
    },
  }));
}

function questionsOfOneTick(name: string, rule: Rule<Doc>): Promise<Ratio[]> {
  const work = (size: string): string => `${size} calls of can in one tick, under ${name}`;
  return atTwoSizes({ work, against: 'DataLoader', size: 100, goal: 0.6 }, (length) => {
    const [docs, count] = [docsOf(length), 10_000];
    const asking = (perRequest: () => (doc: Doc) => Promise<boolean>) => () =>
      runWith(alice, async () => {
        for (let asked = 0; asked < count; asked += length) {
          const answers = await Promise.all(docs.map(perRequest()));
          assert.ok(answers.every((answer, id) => answer === (id % 2 === 0)));
        }
      });
    return {
      count,
      ours: asking(() => (doc) => can(rule, doc)),
      theirs: asking(() => {
        const loader = new DataLoader(instant, { maxBatchSize: BATCH });
        return (doc) => loader.load(doc);
      }),
    };
  });
}

export const coalescedQuestions = (): Promise<Ratio[]> =>
  questionsOfOneTick('coalesce', bulk(instant, { coalesce: true }));

export const sharedQuestions = (): Promise<Ratio[]> =>
  questionsOfOneTick(
    'sharedBulk',
    sharedBulk<Doc>(async (requests) => requests.map(({ subject }) => isAllowed(subject))),
  );

/** Counts calls, and takes no time. */
export async function repeatedKeys(): Promise<Ratio[]> {
  const rows: Ratio[] = [];
  for (const length of [100, 1000]) {
    const docs = Array.from({ length }, (_, index) => docOf(index % 10));
    let [ours, theirs] = [0, 0];
    const rule = bulkByKey(
      (doc: Doc) => doc.id,
      async (ids) => (ours++, ids.filter((id) => id % 2 === 0)),
    );
    const loader = new DataLoader(
      async (ids: readonly number[]) => (theirs++, ids.map((id) => id % 2 === 0)),
      { maxBatchSize: BATCH },
    );
    const allowed = runWith(alice, () => from(docs).pipe(postFilter(rule), toArray()));
    const answers = await Promise.all(docs.map(({ id }) => loader.load(id)));
    assert.deepEqual(
      await firstValueFrom(allowed),
      docs.filter((_, index) => answers[index]),
    );
    const work = `Calls for ${length.toLocaleString('en-US')} questions about 10 keys, bulkByKey`;
    const ratio = theirs / ours;
    rows.push({
      work,
      against: 'DataLoader',
      ours: `${ours}`,
      theirs: `${theirs}`,
      ratio,
      goal: 1,
    });
  }
  return rows;
}
