// Live views. The benchmark times these, and the soak run requires their counts under a small heap.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { NEVER, Subject, type Observable } from 'rxjs';
import { bulk, createAuthentication, runWith, sharedBulk, type LiveEvent } from 'stream-authz';
import { liveView } from 'stream-authz/rxjs';
import { medians } from './race.js';
import { alice, docsOf, type Doc } from './workload.js';

const idle: Observable<Doc> = NEVER;
const key = (doc: Doc): number => doc.id;

async function until(done: () => boolean): Promise<void> {
  while (!done()) await setImmediate();
}

/** What one change of permissions cost. */
export interface Recheck {
  ms: number;
  calls: number;
  events: number;
}

/** Times `change`, which must take the last document from each of the views. */
async function takeBack(
  views: Observable<LiveEvent<Doc>>[],
  last: number,
  backend: { calls: number },
  change: () => void,
): Promise<Recheck> {
  let ready = 0;
  const events: LiveEvent<Doc>[] = [];
  const subscriptions = views.map((view) =>
    view.subscribe((event) => {
      if (ready === views.length) events.push(event);
      else if (event.type === 'ready') ready++;
    }),
  );
  await until(() => ready === views.length);
  backend.calls = 0;
  const start = performance.now();
  change();
  await until(() => events.length >= views.length);
  const ms = performance.now() - start;
  for (const subscription of subscriptions) subscription.unsubscribe();
  assert.deepEqual(events, Array(views.length).fill({ type: 'remove', key: last }));
  return { ms, calls: backend.calls, events: events.length };
}

/** One viewer of 10,000 entities loses one. */
export function recheckOnce(): Promise<Recheck> {
  const [docs, recheck, backend] = [docsOf(10_000), new Subject<void>(), { calls: 0, hidden: -1 }];
  const rule = bulk<Doc>(
    async (batch) => (backend.calls++, batch.map(({ id }) => id !== backend.hidden)),
  );
  const view = runWith(alice, () =>
    idle.pipe(liveView(rule, { key, recheck, load: async () => docs })),
  );
  return takeBack([view], 9999, backend, () => {
    backend.hidden = 9999;
    recheck.next();
  });
}

/** 1,000 viewers of 20 entities all lose one. */
export function convergeOnce(): Promise<Recheck> {
  const [docs, recheck, backend] = [docsOf(20), new Subject<void>(), { calls: 0, hidden: -1 }];
  const rule = sharedBulk<Doc>(
    async (requests) => (
      backend.calls++,
      requests.map(({ subject }) => subject.id !== backend.hidden)
    ),
  );
  const views = Array.from({ length: 1000 }, (_, index) => {
    const authentication = createAuthentication({ name: `user${index}` });
    return idle.pipe(liveView(rule, { key, recheck, authentication, load: async () => docs }));
  });
  return takeBack(views, 19, backend, () => {
    backend.hidden = 19;
    recheck.next();
  });
}

export async function liveViews(): Promise<Recheck[]> {
  const results: Recheck[] = [];
  const runs = [recheckOnce, convergeOnce].map(
    (run, index) => async () => (results[index] = await run()).ms,
  );
  return (await medians(runs)).map((ms, index) => ({ ...(results[index] as Recheck), ms }));
}
