import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { concatMap, filter, firstValueFrom, Subject, type Observable } from 'rxjs';
import {
  anyOf,
  bulk,
  createAuthentication,
  hasRole,
  runWith,
  sharedBulk,
  type Authentication,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { postFilter } from 'stream-authz/rxjs';
import * as by from './contenders.js';
import { median, race, ROUNDS } from './race.js';
import type { Ratio } from './throughput.js';
import { alice, docOf, docsOf, instant, type Doc } from './workload.js';

const usersOf = (length: number): Authentication[] =>
  Array.from({ length }, (_, index) =>
    createAuthentication({ name: `user${index}`, details: index }),
  );

const EVENTS = 10;

/** Publishes events one at a time to every user, half of whom may see each. */
async function fanOut(
  users: Authentication[],
  shared: boolean,
): Promise<{ calls: number; ms: number }> {
  let calls = 0;
  const allows = (event: number, { details }: Authentication): boolean =>
    (event + Number(details)) % 2 === 0;
  const rule = sharedBulk<number>(
    async (requests) => (
      calls++,
      requests.map((each) => allows(each.subject, each.authentication))
    ),
  );
  const events = new Subject<number>();
  const streamOf = (user: Authentication): Observable<number> =>
    shared
      ? events.pipe(postFilter(rule))
      : events.pipe(
          concatMap(async (event) => (calls++, allows(event, user) ? event : -1)),
          filter((event) => event >= 0),
        );

  const start = performance.now();
  let delivered = 0;
  const streams = users.map((user) =>
    runWith(user, () =>
      streamOf(user).forEach((event) => {
        assert.ok(allows(event, user));
        delivered++;
      }),
    ),
  );
  for (let event = 0; event < EVENTS; event++) {
    events.next(event);
    while (delivered < ((event + 1) * users.length) / 2) await new Promise(setImmediate);
  }
  const ms = performance.now() - start;
  events.complete();
  await Promise.all(streams);
  assert.equal(delivered, (EVENTS * users.length) / 2);
  return { calls, ms };
}

export async function fewerCalls(): Promise<Ratio> {
  const users = usersOf(1000);
  const [ours, theirs] = [await fanOut(users, true), await fanOut(users, false)];
  return {
    work: '1,000 subscribers, sharedBulk',
    against: 'a call per subscriber per event',
    ours: `${ours.calls} calls`,
    theirs: `${theirs.calls.toLocaleString('en-US')} calls`,
    ratio: theirs.calls / ours.calls,
    goal: 50,
  };
}

/** How many times longer ten times the work takes, for us and for the hand-written way. */
export async function growth(): Promise<
  Record<'push' | 'pull' | 'subscribers', { ours: number; theirs: number }>
> {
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
  const [small, large] = [usersOf(1000), usersOf(10_000)];
  const fanOutGrowth = async (shared: boolean): Promise<number> => {
    const [short, long]: [number[], number[]] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      short.push((await fanOut(small, shared)).ms);
      long.push((await fanOut(large, shared)).ms);
    }
    return median(long) / median(short);
  };
  return {
    push: { ours: longer('push'), theirs: longer('pushByHand') },
    pull: { ours: longer('pull'), theirs: longer('pullByHand') },
    subscribers: { ours: await fanOutGrowth(true), theirs: await fanOutGrowth(false) },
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
    const delivered = runWith(alice, () => firstValueFrom(events.pipe(postFilter(bulk(instant)))));
    const start = performance.now();
    events.next(docOf(0));
    await delivered;
    delays.push(performance.now() - start);
  }
  return median(delays);
}
