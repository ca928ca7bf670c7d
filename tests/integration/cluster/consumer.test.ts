// Needs nats-server.
import { createAuthentication, liveAuthentication, permitAll, runWith } from 'stream-authz';
import { decide } from 'stream-authz/ix';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startBackend } from '../../../examples/consumer/backend.js';
import { consume, mayDoAt } from '../../../examples/consumer/consumer.js';
import { startQueue, WORKER } from '../../../examples/consumer/queue.js';
import { misuse, range } from '../../support/kinds.js';
import { script } from '../../support/processes.js';

const signIn = () => liveAuthentication(createAuthentication({ name: 'alice' }));
const isAllowed = (job) => Number(job) % 3 === 0;
const until = (check) => vi.waitFor(check, 60_000);

async function queueOf(jobs) {
  const queue = await startQueue(jobs);
  onTestFinished(() => queue.stop());
  return queue;
}

it('accounts for every message once, through an outage and a revocation', async () => {
  const jobs = range(1500).map(String);
  const { js, manager } = await queueOf(jobs);
  const stored = async (stream) => (await manager.streams.info(stream)).state.messages;
  const first = signIn();
  const backend = await startBackend((_, job) => {
    if (Number(job) >= 1200) first.revoke();
    return isAllowed(job);
  });
  onTestFinished(() => backend.kill());

  const fates = { done: [], denied: [], dead: [], returned: [] };
  const handled = [];
  const settled = () => [...fates.done, ...fates.denied, ...fates.dead];
  async function log(fate, job) {
    fates[fate].push(job);
    if (job === '50') backend.kill();
    if (fate === 'dead' && fates.dead.length === 1) await backend.restart();
  }
  const worker = { js, mayDo: mayDoAt(backend.url), handle: (job) => handled.push(job), log };
  const work = (user) => runWith(user, () => consume(worker)).catch((error) => error);
  const revoked = { name: 'AccessDeniedError', reason: 'revoked' };
  const acknowledged = () =>
    until(async () => expect(await stored('JOBS')).toBe(jobs.length - settled().length));

  // What was read is the start of the queue: first what was settled, and then what was returned.
  expect(await work(first)).toMatchObject(revoked);
  const returned = [...fates.returned];
  const read = [...settled().toSorted((a, b) => a - b), ...returned];
  expect(read).toEqual(jobs.slice(0, read.length));
  expect([fates.dead.length > 0, returned.length > 0]).toEqual([true, true]);
  await acknowledged();

  // The returned jobs come again long before `ack_wait`.
  const second = signIn();
  const secondRun = work(second);
  await until(() => expect(settled()).toEqual(expect.arrayContaining(returned)));
  second.revoke();
  expect(await secondRun).toMatchObject(revoked);
  await acknowledged();

  // In place of waiting `ack_wait` for the jobs that the client had fetched but not handed over.
  await manager.consumers.delete('JOBS', 'worker');
  await manager.consumers.add('JOBS', WORKER);
  const third = signIn();
  const thirdRun = work(third);
  await until(async () => expect(await stored('JOBS')).toBe(0));
  third.revoke();
  await thirdRun;

  expect(settled().toSorted((a, b) => a - b)).toEqual(jobs);
  expect([handled, await stored('DEAD')]).toEqual([fates.done, fates.dead.length]);
  expect([fates.done.every(isAllowed), fates.denied.some(isAllowed)]).toEqual([true, false]);
});

it("needs close for JetStream's iterator, and then closes it while it is idle", async () => {
  const { js } = await queueOf(['only']);
  const messages = await (await js.consumers.get('JOBS', 'worker')).consume();
  expect(() => decide(permitAll)(messages)).toThrow(misuse(/Pass \{ close: true \}/));

  const decisions = decide(permitAll, { close: true })(messages)[Symbol.asyncIterator]();
  expect((await decisions.next()).value.value.string()).toBe('only');
  const idle = decisions.next();
  await decisions.return();
  expect([(await idle).done, await messages.closed()]).toEqual([true, undefined]);
});

it('runs as a program', async () => {
  expect(await script('examples/consumer/main.ts')).toMatch(
    /revoked.*dead: [1-9].*returned: [1-9]/s,
  );
});
