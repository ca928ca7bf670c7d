// Two nodes: an edit, an unsharing, a sign-out, a dead broker. Needs nats-server and PostgreSQL.
import { listen, startCluster } from './cluster.js';

const cluster = await startCluster();
try {
  const [one = '', two = ''] = cluster.urls;
  const open = async (who: string, session: string) => {
    const list = await listen(two, `${session}/documents`);
    console.log(`${who} on node 2:`, await list.next(), await list.next(), await list.next());
    return list;
  };
  const [alice, bob] = [await open('Alice', 'phone'), await open('Bob', 'desk')];

  await fetch(`${one}/laptop/rename/plan/Roadmap`, { method: 'POST' });
  console.log('Alice renames it on node 1. Both get:', await alice.next(), await bob.next());

  await fetch(`${one}/laptop/unshare/plan/bob`, { method: 'POST' });
  console.log('Alice unshares on node 1. Bob gets:', await bob.next());

  await fetch(`${one}/phone/sign-out`, { method: 'POST' });
  console.log('Alice signs out on node 1. Her list ends with:', await alice.next());

  await cluster.broker.kill();
  console.log("The broker dies. Bob's list ends with:", await bob.next());
} finally {
  await cluster.stop();
}
