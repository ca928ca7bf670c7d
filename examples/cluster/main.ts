// Two nodes: an unsharing, a revocation, then a dead broker. Needs nats-server.
import { Cluster, listen } from './cluster.js';

const cluster = await Cluster.start({ alice: ['lobby'], bob: ['lobby'] }, [
  { id: 'plan', title: 'Plan', owner: 'alice', readers: ['alice', 'bob'] },
]);
try {
  const [one = '', two = ''] = cluster.urls;
  const list = await listen(two, 'bob/documents');
  console.log("Bob's list on node 2:", await list.next(), await list.next());
  await fetch(`${one}/alice/unshare/plan/bob`, { method: 'POST' });
  console.log('Alice unshares on node 1:', await list.next());

  const feeds = await Promise.all(
    cluster.urls.flatMap((url, node) =>
      ['alice', 'bob'].map(async (user) => ({
        user,
        node: node + 1,
        feed: await listen(url, user),
      })),
    ),
  );
  const show = async (step: string, users: string[]): Promise<void> => {
    console.log(step);
    for (const { user, node, feed } of feeds.filter(({ user }) => users.includes(user))) {
      console.log(`  ${user} on node ${node}: ${String(await feed.next())}`);
    }
  };

  await cluster.publish('events.lobby', 'hello');
  await show('An event is published', ['alice', 'bob']);

  await cluster.setRooms({ bob: ['lobby'] });
  await cluster.publish('permissions.changed', 'alice');
  await cluster.publish('events.lobby', 'secret');
  await show('Alice is revoked, and another event follows', ['alice', 'bob']);

  await cluster.killBroker();
  await show('The broker dies', ['bob']);
} finally {
  await cluster.stop();
}
