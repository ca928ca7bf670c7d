// Two processes on a real Redis and a real NATS.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, createCluster } from 'redis';
import { NEVER } from 'rxjs';
import { cached, createAuthentication } from 'stream-authz';
import { createAccessBus } from 'stream-authz/bus';
import { redisBroker } from 'stream-authz/redis';
import { liveView } from 'stream-authz/rxjs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { BrokerServer } from '../../../examples/cluster/broker-server.js';
import { freePort, stop } from '../../../examples/cluster/processes.js';
import { CLIENTS } from '../support/brokers.js';
import { kinds, misuse } from '../../support/kinds.js';
import { root } from '../../support/processes.js';
import { startProxy } from '../support/proxy.js';

const until = (read) => expect.poll(read, { timeout: 20_000 });

/** Joins this process to the server on `port`, until the test ends. */
async function joinBus(client, port, options) {
  const { broker, close } = await CLIENTS[client](port);
  const bus = await createAccessBus({ broker, ...options });
  onTestFinished(() => bus.close().then(close));
  return bus;
}

async function startServer(...args) {
  const server = await BrokerServer.start(...args);
  onTestFinished(() => server.kill());
  return server;
}

async function temporaryFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'stream-authz-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}

/** A node on which Ann and Bob each have a view of documents 1 and 2. */
async function nodeWithViews(client, port, options) {
  const db = { readable: new Set([1, 2]), signedIn: new Set(['ann', 'bob']) };
  const rule = cached((id) => db.readable.has(id), { key: String, ttlMs: 1e9, max: 10 });
  const bus = await joinBus(client, port, options);
  const open = async (name) => {
    const authentication = await bus.session(name, () =>
      db.signedIn.has(name) ? createAuthentication({ name }) : null,
    );
    const options = {
      key: (id) => id,
      load: () => [1, 2],
      recheck: bus.changesFor(name),
      authentication,
      reset: false,
    };
    const { values, errors } = kinds[0].consume(NEVER.pipe(liveView(rule, options)));
    return () => errors[0]?.status ?? values.map(({ type, key = '' }) => type + key).join();
  };
  const [ann, bob] = [await open('ann'), await open('bob')];
  /** Signs Ann out and takes document 2 back, through `call` on another node. */
  const changeBoth = async (call) => {
    db.signedIn.delete('ann');
    db.readable.delete(2);
    return [await call('signOut', { name: 'ann' }), await call('changed', { keys: [2] })];
  };
  return { bus, open, changeBoth, views: () => [ann(), bob()] };
}

const BOTH_CHANGED = [401, 'set1,set2,ready,remove2'];

describe.each(Object.keys(CLIENTS))('with %s', (client) => {
  let server, other;
  beforeAll(async () => {
    server = await BrokerServer.start(client === 'nats' ? 'nats' : 'redis');
    other = fork(new URL('../fixtures/bus-node.ts', import.meta.url), [client, `${server.port}`], {
      cwd: root,
      execArgv: ['--import', 'tsx'],
    });
    await once(other, 'message');
  });
  afterAll(() => Promise.all([stop(other), server.kill()]));
  const onOtherNode = async (...call) => (other.send(call), (await once(other, 'message'))[0]);

  /** This process's node, behind a proxy. */
  async function thisNode(graceMs) {
    const proxy = await startProxy(server.port);
    onTestFinished(proxy.close);
    const node = await nodeWithViews(client, proxy.port, { graceMs });
    return { ...node, proxy, changeBoth: () => node.changeBoth(onOtherNode) };
  }

  it.each([
    ['a working connection', () => undefined],
    ['a cut of 400 ms', (proxy) => (proxy.cut(), void sleep(400).then(proxy.restore))],
  ])('a sign-out and an unsharing arrive over %s', async (_, disturb) => {
    const { proxy, changeBoth, views } = await thisNode(8000);
    disturb(proxy);
    expect(await changeBoth()).toEqual(['taken', 'taken']);
    await until(views).toEqual(BOTH_CHANGED);
  });

  it('a node whose connections go silent ends its streams, and comes back on new ones', async () => {
    const { proxy, open, changeBoth, views } = await thisNode(1000);
    proxy.silence();
    await changeBoth();
    await until(views).toEqual([503, 503]);
    await until(async () => (await open('bob'))()).toBe('set1,ready');
  });

  it('a call rejects while the broker is down, and both nodes return when it is started again', async () => {
    const { open, changeBoth, views } = await thisNode(1000);
    await server.kill();
    await until(views).toEqual([503, 503]);
    expect(await changeBoth()).toEqual(['rejected', 'rejected']);
    await expect(open('bob')).rejects.toMatchObject({ status: 503 });
    await server.start();
    await until(async () => (await open('bob'))()).toBe('set1,ready');
    const bob = await open('bob');
    await until(() => onOtherNode('signOut', { session: 'bob' })).toBe('taken');
    await until(bob).toBe(401);
  });
});

describe('a loss that no heartbeat shows is made good within maxAgeMs', () => {
  const options = { graceMs: 8000, maxAgeMs: 3000 };

  /** The sender's calls resolve and reach nobody, and then it leaves. */
  async function loseBoth(node, sender) {
    const heard = [];
    node.bus.changesFor('bob').subscribe({ next: (value) => heard.push(value?.keys), error() {} });
    await node.changeBoth((method, which) => sender[method](which));
    await sender.close();
    await until(node.views).toEqual(BOTH_CHANGED);
    expect(heard).not.toContainEqual([2]);
  }

  it('when two NATS servers lose their route', async () => {
    const routePort = await freePort();
    const route = await startProxy(routePort);
    onTestFinished(route.close);
    const inCluster = (port) => ['--cluster_name', 'test', '--cluster', `nats://127.0.0.1:${port}`];
    const first = await startServer('nats', ...inCluster(routePort), '--no_advertise');
    const routes = ['--routes', `nats://127.0.0.1:${route.port}`, '--no_advertise'];
    const second = await startServer('nats', ...inCluster(await freePort()), ...routes);
    const node = await nodeWithViews('nats', first.port, options);
    const sender = await joinBus('nats', second.port, options);
    const heard = [];
    node.bus.changesFor('eve').subscribe({ next: (value) => heard.push(value?.keys), error() {} });
    await until(() => sender.changed({ keys: [9] }).then(() => heard)).toContainEqual([9]);
    route.cut();
    await loseBoth(node, sender);
  });

  it('when the sender is on a Redis replica', async () => {
    const folder = await temporaryFolder();
    const primary = await startServer('redis', '--dir', folder);
    const replicaOf = ['--replicaof', '127.0.0.1', `${primary.port}`];
    const replica = await startServer('redis', '--dir', folder, ...replicaOf);
    const node = await nodeWithViews('ioredis', primary.port, options);
    await loseBoth(node, await joinBus('ioredis', replica.port, options));
  });
});

it('streams outlast a restart of NATS, with the default settings of the client and the bus', async () => {
  const server = await startServer('nats');
  const { changeBoth, views } = await nodeWithViews('nats', server.port);
  // The client then tries at once, fails, and waits its whole 2 s.
  await sleep(2200);
  await server.kill();
  await changeBoth(() => undefined);
  await server.start();
  await until(views).toEqual(BOTH_CHANGED);
});

it("a change arrives whole, although it is over NATS's limit for a message", async () => {
  const server = await startServer('nats');
  const node = await joinBus('nats', server.port, { graceMs: 8000 });
  const sender = await joinBus('nats', server.port, { graceMs: 8000 });
  const names = Array.from({ length: 30_000 }, (_, index) => `${index}`.padStart(80, 'x'));
  const heard = [];
  for (const name of [names[0], names.at(-1), 'another'])
    node.changesFor(name).subscribe({ next: (value) => heard.push([name, value]), error() {} });
  await sender.changed({ names, keys: [2] });
  await until(() => heard).toMatchObject([names[0], names.at(-1)].map((n) => [n, { keys: [2] }]));
});

it("createCluster's client is refused by name, and the client that the error asks for works", async () => {
  const start = async () => {
    const flags = ['--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`];
    const { port } = await startServer('redis', ...flags, '--dir', await temporaryFolder());
    return { port, meet: ['127.0.0.1', `${port}`, flags[3]], url: `redis://127.0.0.1:${port}` };
  };
  const [first, second] = [await start(), await start()];
  expect(() => redisBroker(createCluster({ rootNodes: [{ url: first.url }] }))).toThrow(
    misuse(/createCluster.*createClient/),
  );
  const admin = await createClient({ url: first.url }).connect();
  await admin.sendCommand(['CLUSTER', 'MEET', ...second.meet]);
  admin.destroy();
  const { changeBoth, views } = await nodeWithViews('redis', first.port, { graceMs: 8000 });
  const sender = await joinBus('redis', second.port, { graceMs: 8000 });
  await until(() => changeBoth((method, which) => sender[method](which)).then(views)).toEqual(
    BOTH_CHANGED,
  );
});
