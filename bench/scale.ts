import { setTimeout } from 'node:timers/promises';
import { firstValueFrom, Subject } from 'rxjs';
import { anyOf, bulk, hasRole, runWith } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { postFilter } from 'stream-authz/rxjs';
import * as by from './contenders.js';
import { median, race } from './race.js';
import { alice, docOf, docsOf, instant, type Doc } from './workload.js';

/** How many times longer ten times the work takes, for us and for the hand-written way. */
export async function growth(): Promise<Record<'push' | 'pull', { ours: number; theirs: number }>> {
  const contenders = {
    push: by.ourObservable(bulk(instant)),
    pushByHand: by.bufferTimeConcatMap(instant),
    pull: by.ourIterable(bulk(instant)),
    pullByHand: by.handWritten(instant),
  };
  const bothSizes = Object.entries(contenders).flatMap(([name, run]) => [
    [name, run] as const,
    [`many ${name}`, run] as const,
  ]);
  const ms = await race(
    (name) => (name.startsWith('many') ? 500_000 : 50_000),
    Object.fromEntries(bothSizes),
  );
  const longer = (name: keyof typeof contenders): number =>
    (ms[`many ${name}`] ?? NaN) / (ms[name] ?? NaN);
  return {
    push: { ours: longer('push'), theirs: longer('pushByHand') },
    pull: { ours: longer('pull'), theirs: longer('pullByHand') },
  };
}

/** Heap bytes that each waiting stream holds, its subscriber and its source's share included. */
async function bytesEach(open: () => () => unknown): Promise<number> {
  const STREAMS = 10_000;
  const heap = async (): Promise<number> => {
    await setTimeout(10);
    globalThis.gc?.();
    return process.memoryUsage().heapUsed;
  };
  const before = await heap();
  const closers = runWith(alice, () => docsOf(STREAMS).map(open));
  const bytes = ((await heap()) - before) / STREAMS;
  await Promise.all(closers.map((close) => close()));
  return bytes;
}

export async function idleHeap(): Promise<{ push: number; pull: number }> {
  const rule = anyOf(hasRole('ADMIN'), bulk(instant));
  const events = new Subject<Doc>();
  const idle: AsyncIterable<Doc> = {
    [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => undefined) }),
  };
  const push = await bytesEach(() => {
    const subscription = events.pipe(postFilter(rule)).subscribe();
    return subscription.unsubscribe.bind(subscription);
  });
  const pull = await bytesEach(() => {
    const iterator = ix.postFilter(rule)(idle)[Symbol.asyncIterator]();
    void iterator.next();
    return () => iterator.return?.();
  });
  return { push, pull };
}

/** Milliseconds from a lone element's arrival to its delivery, with an instant backend. */
export async function loneDelay(): Promise<number> {
  const delays = [];
  for (let round = 0; round < 101; round++) {
    const events = new Subject<Doc>();
    const rule = bulk(instant, { maxWaitMs: 5 });
    const delivered = runWith(alice, () => firstValueFrom(events.pipe(postFilter(rule))));
    const start = performance.now();
    events.next(docOf(0));
    await delivered;
    delays.push(performance.now() - start);
  }
  return median(delays);
}
