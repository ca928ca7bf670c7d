// `where` beside the test that one would write by hand.
import assert from 'node:assert/strict';
import { createAuthentication, runWith, type Authentication, type Rule } from 'stream-authz';
import { where } from 'stream-authz/query';
import { bareFilter, ourObservable } from './contenders.js';
import type { Contender, Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import type { Doc } from './workload.js';

const COUNT = 200_000;

const ownersOf = ({ details }: Authentication): string[] => details as string[];

/** Half of the documents have an owner who is in the user's list. */
function inList(work: string, rule: Rule<Doc>): Promise<Ratio[]> {
  const comparison = {
    work: (size: string) => `${work}, of ${size}`,
    against: 'a Set',
    size: 10,
    goal: 0.4,
  };
  return atTwoSizes(comparison, (size) => {
    const owners = Array.from({ length: size * 2 }, (_, id) => `user${id}`);
    const docs = Array.from({ length: COUNT }, (_, id) => ({
      id,
      owner: owners[id % owners.length] ?? '',
    }));
    const details = owners.filter((_, id) => id % 2 === 0);
    const [user, listed] = [createAuthentication({ name: 'alice', details }), new Set(details)];
    const run = (contender: Contender) => async (): Promise<void> => {
      let expected = 0;
      await runWith(user, () =>
        contender(docs, ({ id }) => (expected += id === expected ? 2 : NaN)),
      );
      assert.equal(expected, COUNT);
    };
    return {
      count: COUNT,
      ours: run(ourObservable(rule)),
      theirs: run(bareFilter(({ owner }) => listed.has(owner))),
    };
  });
}

const filterFor = (user: Authentication): { owner: { $in: string[] } } => ({
  owner: { $in: ownersOf(user) },
});

export const whereInList = (): Promise<Ratio[]> =>
  inList('RxJS, where with an $in', where<Doc>(filterFor));

export const whereInReusedList = (): Promise<Ratio[]> =>
  inList('RxJS, where with ttlMs and an $in', where<Doc>(filterFor, { ttlMs: 5000 }));
