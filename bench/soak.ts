// `npm run soak` runs this under a 128 MB heap.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { NEVER, Observable } from 'rxjs';
import {
  anyOf,
  bulk,
  createAuthentication,
  hasRole,
  liveAuthentication,
  permitAll,
  runWith,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { heapMb, requireFlat } from './heap.js';
import { soakLiveViews } from './soak-live.js';
import { soakConnections } from './soak-serving.js';
import { stalledCandidate, stallEveryShape } from './stalls.js';
import { docOf, instant, type Doc } from './workload.js';

const ELEMENTS = 10_000_000;
const BURST = 5000;

const user = liveAuthentication(
  createAuthentication({ name: 'alice', expiresAt: Date.now() + 86_400_000 }),
);
const rule = anyOf(hasRole('ADMIN'), bulk(instant));
const watch = { recheck: NEVER };

async function soak(
  name: string,
  stream: (take: (doc: Doc) => void) => Promise<void>,
): Promise<void> {
  const sizes: number[] = [];
  const start = performance.now();
  let next = 0;
  await runWith(user, () =>
    stream(({ id }) => {
      assert.equal(id, next);
      next += 2;
      if (next % (ELEMENTS / 10) === 0) sizes.push(heapMb());
    }),
  );
  const seconds = ((performance.now() - start) / 1000).toFixed(1);
  assert.equal(next, ELEMENTS);
  requireFlat(`${name}: ${next} elements in ${seconds} s`, sizes);
}

const bursts = new Observable<Doc>((subscriber) => {
  void (async () => {
    for (let id = 0; id < ELEMENTS && !subscriber.closed; id++) {
      subscriber.next(docOf(id));
      if (id % BURST === 0) await setImmediate();
    }
    subscriber.complete();
  })();
});

async function* generated(): AsyncGenerator<Doc> {
  for (let id = 0; id < ELEMENTS; id++) yield docOf(id);
}

await soak('Observable', (take) =>
  bursts.pipe(rx.postFilter(rule), rx.whileAuthorized(permitAll, watch)).forEach(take),
);
await soak('Async iterable', async (take) => {
  for await (const doc of ix
    .postFilter(rule)(generated())
    .pipe(ix.whileAuthorized(permitAll, watch)))
    take(doc);
});

await soakLiveViews();
await soakConnections();
await stallEveryShape();
await stalledCandidate();
