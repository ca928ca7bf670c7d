import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { concatMap, from, map, range } from 'rxjs';
import { bulk, runWith, type LiveEvent } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { heapMb, requireFlat } from './heap.js';
import { convergeOnce, recheckOnce } from './live.js';
import { alice, docsOf, instant, type Doc } from './workload.js';

const CHANGES = 1_000_000;
const BURST = 5000;

/** A million changes, each to another entity that Alice may not see. */
async function hiddenChanges(kind: 'Observable' | 'async iterable'): Promise<void> {
  const sizes: number[] = [];
  const hidden = (index: number): Doc => {
    if (index % (CHANGES / 10) === CHANGES / 20) sizes.push(heapMb());
    return { id: 100 + index, owner: 'bob' };
  };
  async function* bursts(): AsyncGenerator<number> {
    for (let first = 0; first < CHANGES; first += BURST) yield await setImmediate(first);
  }
  async function* changes(): AsyncGenerator<Doc> {
    for (let index = 0; index < CHANGES; index++) yield hidden(index);
  }
  const options = { key: (doc: Doc) => doc.id, load: async () => docsOf(100) };
  const events: LiveEvent<Doc>[] = [];
  const take = (event: LiveEvent<Doc>): void => void events.push(event);
  await runWith(alice, () =>
    kind === 'Observable'
      ? from(bursts())
          .pipe(
            concatMap((first) => range(first, BURST)),
            map(hidden),
            rx.liveView(bulk(instant), options),
          )
          .forEach(take)
      : ix.liveView(bulk(instant), options)(changes()).forEach(take),
  );
  assert.deepEqual([events.length, sizes.length], [52, 10]);
  requireFlat(`Live view, ${kind}: ${CHANGES} hidden changes`, sizes);
}

export async function soakLiveViews(): Promise<void> {
  await hiddenChanges('Observable');
  await hiddenChanges('async iterable');
  const one = await recheckOnce();
  assert.deepEqual([one.calls, one.events], [100, 1]);
  console.log(
    `A recheck of 10,000 entities: ${one.calls} calls and ${one.events} event in ${one.ms.toFixed(0)} ms`,
  );
  const many = await convergeOnce();
  console.log(`1,000 viewers converged with ${many.calls} calls in ${many.ms.toFixed(0)} ms`);
}
