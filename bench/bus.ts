// The access bus, and the caches that it empties.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { NEVER, Subject, type Observable } from 'rxjs';
import { cached, can, createAuthentication, permitAll, recheckKeys } from 'stream-authz';
import { createAccessBus, type AccessBus } from 'stream-authz/bus';
import { redisBroker } from 'stream-authz/redis';
import { liveView, whileAuthorized } from 'stream-authz/rxjs';
import { BrokerServer } from '../examples/cluster/broker-server.js';
import { medians, type Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';

const TIMES = 200;

/** Opens a stream for a session of this name. `ended` resolves when that has failed. */
async function openStream(bus: AccessBus, name: string): Promise<{ ended: Promise<unknown> }> {
  const authentication = await bus.session(name, () => createAuthentication({ name }));
  const stream = NEVER.pipe(
    whileAuthorized(permitAll, { authentication, recheck: bus.changesFor(name) }),
  );
  return { ended: new Promise((error) => stream.subscribe({ error })) };
}

/** The time from a sign-out to the end of its two streams on another node, over that of a bare message. */
export async function signOutOverPublish(): Promise<number> {
  const server = await BrokerServer.start('redis');
  const [publisher, subscriber] = [0, 1].map(() => new Redis(server.port, '127.0.0.1')) as [
    Redis,
    Redis,
  ];
  await subscriber.subscribe('bare');
  const join = (): Promise<AccessBus> => createAccessBus({ broker: redisBroker(publisher) });
  const [one, two] = [await join(), await join()];
  for (let index = 0; index < 2000; index++) await openStream(two, `user${index}`);
  const signOut = async (): Promise<number> => {
    let ms = 0;
    for (let count = 0; count < TIMES; count++) {
      const tabs = [await openStream(two, 'bob'), await openStream(two, 'bob')];
      const start = performance.now();
      await Promise.all([one.signOut({ name: 'bob' }), ...tabs.map(({ ended }) => ended)]);
      ms += performance.now() - start;
    }
    return ms;
  };
  const bare = async (): Promise<number> => {
    const start = performance.now();
    for (let count = 0; count < TIMES; count++)
      await Promise.all([once(subscriber, 'message'), publisher.publish('bare', 'bob')]);
    return performance.now() - start;
  };
  const [ours = NaN, theirs = NaN] = await medians([signOut, bare]);
  await Promise.all([one.close(), two.close()]);
  for (const client of [publisher, subscriber]) client.disconnect();
  await server.kill();
  return ours / theirs;
}

/** The time of `changed({ names })` among 10,000 viewers with 10 cached answers each, over that among 1,000. */
export async function changedGrowth(): Promise<number> {
  const among = async (viewers: number): Promise<() => Promise<number>> => {
    const rule = cached(() => true, { key: Number, ttlMs: 1e9, max: viewers * 10 });
    const bus = await createAccessBus();
    for (let index = 0; index < viewers; index++) {
      const authentication = createAuthentication({ name: `user${index}` });
      await openStream(bus, authentication.name);
      for (let id = 0; id < 10; id++) await can(rule, id, { authentication });
    }
    return async () => {
      const start = performance.now();
      for (let index = 0; index < TIMES; index++) await bus.changed({ names: [`user${index}`] });
      return performance.now() - start;
    };
  };
  const [many = NaN, few = NaN] = await medians([await among(10_000), await among(1000)]);
  return many / few;
}

const VIEWS = 500;

/** Opens views of ten rows. The returned function hides one, calls `tell`, and waits until all have removed it. */
async function openViews(
  recheck: Observable<unknown>,
): Promise<(tell: () => unknown) => Promise<void>> {
  const rows = Array.from({ length: 10 }, (_, id) => id);
  let [hidden, shown] = [-1, 0];
  const load = (): Promise<number[]> => setImmediate(rows);
  const view = (NEVER as Observable<number>).pipe(
    liveView((id) => id !== hidden, { key: (id) => id, load, recheck }),
  );
  for (let index = 0; index < VIEWS; index++)
    view.subscribe(({ type }) => (shown += type === 'set' ? 1 : type === 'remove' ? -1 : 0));
  const untilShown = async (count: number): Promise<void> => {
    for (let turn = 0; shown !== count * VIEWS; turn++) assert(await setImmediate(turn < 1000));
  };
  await untilShown(10);
  return async (tell) => {
    for (const id of [7, -1]) {
      hidden = id;
      await tell();
      await untilShown(id < 0 ? 10 : 9);
    }
  };
}

/** A burst of `changed({ keys })`, against a program that collects the keys and signals once. */
export function burstOfChanges(): Promise<Ratio[]> {
  const work = (size: string): string => `A burst of ${size} changes for ${VIEWS} views`;
  // The bus tells the first change at once, so each view loads twice where the rival's loads once.
  return atTwoSizes({ work, against: 'merged by hand', size: 400, goal: 1 }, async (count) => {
    const [bus, byHand] = [await createAccessBus(), new Subject<unknown>()];
    const keys = Array.from({ length: count }, (_, index) => count - index);
    const [ours, theirs] = [await openViews(bus.changesFor('ann')), await openViews(byHand)];
    return {
      count,
      ours: () => ours(() => Promise.all(keys.map((key) => bus.changed({ keys: [key] })))),
      theirs: () => theirs(byHand.next.bind(byHand, recheckKeys(keys))),
    };
  });
}
