// What a consumer pays for `decide`, and for stopping after a few elements.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { from } from 'rxjs';
import { bulk, runWith, type Decision } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import { alice, docsOf, generate, instant, LATENCY_MS, type Doc } from './workload.js';

type Run<T> = (docs: Doc[], take: (output: T) => void) => Promise<void>;

function againstPostFilter(
  kind: string,
  size: number,
  decide: Run<Decision<Doc>>,
  postFilter: Run<Doc>,
): Promise<Ratio[]> {
  const work = (count: string): string => `decide over ${count}, ${kind}, instant backend`;
  return atTwoSizes({ work, against: 'postFilter', size, goal: 0.8 }, (count) => {
    const docs = docsOf(count);
    return {
      count,
      async ours() {
        let [next, granted] = [0, 0];
        const take = (decision: Decision<Doc>): void => {
          if (decision.outcome === 'granted') granted++;
          if ((decision.outcome === 'granted' ? decision.value : decision.withheld).id === next)
            next++;
        };
        await runWith(alice, () => decide(docs, take));
        assert.deepEqual([next, granted], [count, count / 2]);
      },
      async theirs() {
        let next = 0;
        await runWith(alice, () => postFilter(docs, ({ id }) => (next += id === next ? 2 : 0)));
        assert.equal(next, count);
      },
    };
  });
}

const rule = bulk(instant);

export const decideObservable = (): Promise<Ratio[]> =>
  againstPostFilter(
    'RxJS',
    10_000,
    (docs, take) => from(docs).pipe(rx.decide(rule)).forEach(take),
    (docs, take) => from(docs).pipe(rx.postFilter(rule)).forEach(take),
  );

export const decideIterable = (): Promise<Ratio[]> =>
  againstPostFilter(
    'generator',
    5000,
    async (docs, take) => {
      for await (const decision of ix.decide(rule)(generate(docs))) take(decision);
    },
    async (docs, take) => {
      for await (const doc of ix.postFilter(rule)(generate(docs))) take(doc);
    },
  );

/** The first five of a ranked search, of which the user may see one chunk in 10, or in 100. */
export function topFive(): Promise<Ratio[]> {
  const work = (spacing: string): string => `The top five, 1 in ${spacing} visible, 5 ms a call`;
  const against = 'a loop that asks about 10 at a time';
  return atTwoSizes({ work, against, size: 10, goal: 1 }, (spacing) => {
    const ranked = docsOf(10_000);
    const wanted = [1, 2, 3, 4, 5].map((place) => ranked[place * spacing - 1]);
    const ask = (docs: readonly Doc[]): Promise<boolean[]> =>
      sleep(
        LATENCY_MS,
        docs.map(({ id }) => (id + 1) % spacing === 0),
      );
    return {
      count: 1,
      async ours() {
        const found: Doc[] = [];
        for await (const doc of ix.postFilter(bulk(ask))(generate(ranked)))
          if (found.push(doc) === 5) break;
        assert.deepEqual(found, wanted);
      },
      async theirs() {
        const found: Doc[] = [];
        for (let start = 0; found.length < 5; start += 10) {
          const batch = ranked.slice(start, start + 10);
          const answers = await ask(batch);
          found.push(...batch.filter((_, index) => answers[index]));
        }
        assert.deepEqual(found, wanted);
      },
    };
  });
}
