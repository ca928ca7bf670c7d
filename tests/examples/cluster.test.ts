// Needs nats-server, so only `npm run test:cluster` runs it.
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Cluster, listen } from '../../examples/cluster/cluster.js';
import { script } from '../support/processes.js';

const next = (feeds) => Promise.all(feeds.map((feed) => feed.next()));

describe('two nodes on a real NATS server', () => {
  let cluster, alice, bob;
  const open = (user) => Promise.all(cluster.urls.map((url) => listen(url, user)));
  const statuses = async (user) => (await open(user)).map(({ status }) => status);

  beforeEach(async () => {
    cluster = await Cluster.start({ alice: ['lobby', 'board'], bob: ['lobby'] });
    [alice, bob] = [await open('alice'), await open('bob')];
    await cluster.publish('events.board', 'for alice');
    await cluster.publish('events.lobby', 'for all');
    expect([await next(alice), await next(alice), await next(bob)]).toEqual([
      ['for alice', 'for alice'],
      ['for all', 'for all'],
      ['for all', 'for all'],
    ]);
  });
  afterEach(() => cluster.stop());

  it("end one user's streams everywhere on one message, and no one else's", async () => {
    await cluster.setRooms({ bob: ['lobby'] });
    await cluster.publish('permissions.changed', 'alice');
    await cluster.publish('events.lobby', 'after');
    expect([await next(alice), await next(bob)]).toEqual([
      [403, 403],
      ['after', 'after'],
    ]);
    expect(await statuses('alice')).toEqual([403, 403]);
  });

  it('serve from their caches until the message invalidates them', async () => {
    await cluster.setRooms({ alice: ['lobby'], bob: ['lobby'] });
    await cluster.publish('events.board', 'cached');
    expect(await next(alice)).toEqual(['cached', 'cached']);
    await cluster.publish('permissions.changed', 'alice');
    await cluster.publish('events.board', 'withheld');
    await cluster.publish('events.lobby', 'allowed');
    expect(await next(alice)).toEqual(['allowed', 'allowed']);
  });

  it('stop serving when the broker dies, and trust no old grant when it is back', async () => {
    await cluster.killBroker();
    expect([await next(alice), await next(bob), await statuses('bob')]).toEqual(
      Array(3).fill([503, 503]),
    );
    await cluster.setRooms({ bob: ['lobby'] });
    await cluster.startBroker();
    await vi.waitFor(async () => expect(await statuses('alice')).toEqual([403, 403]), 20_000);
    expect(await statuses('bob')).toEqual([200, 200]);
  });

  it('stop serving when the broker falls silent', async () => {
    cluster.broker.kill('SIGSTOP');
    expect(await next([...alice, ...bob])).toEqual([503, 503, 503, 503]);
  });
});

it('takes a document from a viewer on one node when it is unshared on the other', async () => {
  const plan = { id: 'plan', title: 'Plan', owner: 'alice', readers: ['alice', 'bob'] };
  const cluster = await Cluster.start({}, [plan]);
  onTestFinished(() => cluster.stop());
  const [one, two] = cluster.urls;
  const lists = [await listen(two, 'bob/documents'), await listen(two, 'alice/documents')];
  expect([await next(lists), await next(lists)]).toEqual([
    Array(2).fill({ type: 'set', key: 'plan', value: { title: 'Plan' } }),
    Array(2).fill({ type: 'ready' }),
  ]);
  const unshare = async (path) => (await fetch(`${one}/${path}`, { method: 'POST' })).status;
  expect([
    await unshare('bob/unshare/plan/alice'),
    await unshare('alice/unshare/plan/bob'),
  ]).toEqual([403, 204]);
  expect(await lists[0].next()).toEqual({ type: 'remove', key: 'plan' });
  await cluster.killBroker();
  expect(await next(lists)).toEqual([503, 503]);
});

it('runs the cluster example', async () => {
  const output = await script('examples/cluster/main.ts');
  expect(output).toMatch(
    /alice on node 2: 403\n {2}bob on node 2: secret\nThe broker dies\n {2}bob on node 1: 503/,
  );
});
