// What it costs to forget one cached answer, and to tell many viewers of one change.
import assert from 'node:assert/strict';
import { Subject } from 'rxjs';
import { cached, createAuthentication, runWith } from 'stream-authz';
import { liveView, postFilter } from 'stream-authz/rxjs';
import { plainRxjs } from './contenders.js';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import { alice } from './workload.js';

const FORGOTTEN = 1000;
/** A prime, so that the keys are spread over the whole cache. */
const STRIDE = 7919;

/** Fills a cache, and returns a run that forgets 1,000 answers one by one and asks for each again. */
function forgetting(entries: number): () => void {
  let [calls, key] = [0, 0];
  const rule = cached<number>(() => ++calls > 0, { key: Number, ttlMs: 1e9, max: entries });
  const ids = new Subject<number>();
  runWith(alice, () => ids.pipe(postFilter(rule)).subscribe());
  for (let id = 0; id < entries; id++) ids.next(id);
  return () => {
    calls = 0;
    for (let index = 0; index < FORGOTTEN; index++) {
      key = (key + STRIDE) % entries;
      rule.invalidate({ key });
      ids.next(key);
    }
    assert.equal(calls, FORGOTTEN);
  };
}

export function invalidateByKey(): Promise<Ratio[]> {
  const work = (size: string): string => `invalidate({ key }) and a new answer, ${size} entries`;
  return atTwoSizes({ work, against: 'the same with 1,000', size: 10_000, goal: 0.5 }, (size) => ({
    count: FORGOTTEN,
    ours: forgetting(size),
    theirs: forgetting(1000),
  }));
}

const CHANGES = 10;

/** About 4 KB as JSON: a text, and 20 small records. */
function largeChange(id: number) {
  const comments = Array.from({ length: 20 }, (_, index) => ({
    id: index,
    author: `user${index}`,
    text: 'A remark of the usual length, which says little.',
  }));
  return { id, open: true, title: `Plan ${id}`, body: 'Some words. '.repeat(200), comments };
}
type Change = ReturnType<typeof largeChange>;

export function largeChangeForAll(): Promise<Ratio[]> {
  const work = (size: string): string => `A 4 KB change that all ${size} viewers see, serialized`;
  return atTwoSizes({ work, against: 'a Set for each viewer', size: 100, goal: 0.8 }, (viewers) => {
    const [ours, theirs] = [new Subject<Change>(), new plainRxjs.Subject<Change>()];
    let sent = 0;
    const send = (event: unknown): void => {
      if (JSON.stringify(event).length > 4000) sent++;
    };
    const isOpen = (change: Change): boolean => change.open;
    for (let index = 0; index < viewers; index++) {
      const view = liveView(isOpen, { key: ({ id }) => id, load: () => [] });
      runWith(createAuthentication({ name: `user${index}` }), () =>
        ours.pipe(view).subscribe(send),
      );
      const held = new Set<number>();
      theirs.subscribe((value) => {
        const key = value.id;
        if (isOpen(value)) {
          held.add(key);
          send({ type: 'set', key, value });
        } else if (held.delete(key)) send({ type: 'remove', key });
      });
    }
    const emitting = (changes: Subject<Change>) => (): void => {
      sent = 0;
      for (let id = 0; id < CHANGES; id++) changes.next(largeChange(id));
      assert.equal(sent, CHANGES * viewers);
    };
    const close = ours.complete.bind(ours);
    return { count: CHANGES, ours: emitting(ours), theirs: emitting(theirs), close };
  });
}
