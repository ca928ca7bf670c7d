// 1,500 jobs, an outage of the permission backend, and then a revocation. Needs nats-server.
import { AccessDeniedError, createAuthentication, liveAuthentication, runWith } from 'stream-authz';
import { startBackend } from './backend.js';
import { consume, mayDoAt, type Fate } from './consumer.js';
import { startQueue } from './queue.js';

const alice = liveAuthentication(createAuthentication({ name: 'alice' }));
const queue = await startQueue(Array.from({ length: 1500 }, (_, id) => `${id}`));
const backend = await startBackend((_, job) => {
  if (Number(job) >= 1200) alice.revoke();
  return Number(job) % 3 === 0;
});

const counts = { done: 0, denied: 0, dead: 0, returned: 0 };
async function log(fate: Fate, job: string): Promise<void> {
  counts[fate]++;
  if (job === '50') backend.kill();
  if (fate === 'dead' && counts.dead === 1) await backend.restart();
}

try {
  const worker = { js: queue.js, mayDo: mayDoAt(backend.url), handle: () => undefined, log };
  await runWith(alice, () => consume(worker));
} catch (error) {
  if (!(error instanceof AccessDeniedError)) throw error;
  console.log('Alice was revoked. Her jobs:', counts);
} finally {
  backend.kill();
  await queue.stop();
}
