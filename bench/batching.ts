// What batching costs a question: in delay, in calls and in work.
import assert from 'node:assert/strict';
import { firstValueFrom, Subject } from 'rxjs';
import { allOf, bulk, runWith } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import { alice, docOf, isAllowed, type Backend, type Doc } from './workload.js';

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
