// Two processes on a real Redis and a real NATS. Only `npm run test:cluster` runs it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { NEVER } from 'rxjs';
import { cached, createAuthentication } from 'stream-authz';
import { createAccessBus } from 'stream-authz/bus';
import { liveView } from 'stream-authz/rxjs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { BrokerServer } from '../../examples/cluster/broker-server.js';
import { stop } from '../../examples/cluster/processes.js';
import { CLIENTS } from '../support/brokers.js';
import { kinds } from '../support/kinds.js';
import { root } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';

const until = (read) => expect.poll(read, { timeout: 20_000 });

describe.each(Object.keys(CLIENTS))('with %s', (client) => {
  let server, other;
  beforeAll(async () => {
    server = await BrokerServer.start(client === 'nats' ? 'nats' : 'redis');
    other = fork('tests/fixtures/bus-node.ts', [client, `${server.port}`], {
      cwd: root,
      execArgv: ['--import', 'tsx'],
    });
    await once(other, 'message');
  });
  afterAll(() => Promise.all([stop(other), server.kill()]));
  const onOtherNode = async (...call) => (other.send(call), (await once(other, 'message'))[0]);

  /** This process's node, behind a proxy. Ann and Bob each have a view of documents 1 and 2. */
  async function thisNode(graceMs) {
    const proxy = await startProxy(server.port);
    const { broker, close } = await CLIENTS[client](proxy.port);
    const db = { readable: new Set([1, 2]), signedIn: new Set(['ann', 'bob']) };
    const rule = cached((id) => db.readable.has(id), { key: String, ttlMs: 1e9, max: 10 });
    const bus = await createAccessBus({ broker, caches: [rule], graceMs });
    onTestFinished(async () => {
      await bus.close();
      await close();
      proxy.close();
    });
    const open = async (name) => {
      const authentication = await bus.session(name, () =>
        db.signedIn.has(name) ? createAuthentication({ name }) : null,
      );
      const options = {
        key: (id) => id,
        load: () => [1, 2],
        recheck: bus.changesFor(name),
        authentication,
      };
      const { values, errors } = kinds[0].consume(NEVER.pipe(liveView(rule, options)));
      return () => errors[0]?.status ?? values.map(({ type, key = '' }) => type + key).join();
    };
    const [ann, bob] = [await open('ann'), await open('bob')];
    const changeBoth = async () => {
      db.signedIn.delete('ann');
      db.readable.delete(2);
      return [
        await onOtherNode('signOut', { name: 'ann' }),
        await onOtherNode('changed', { keys: [2] }),
      ];
    };
    return { proxy, open, changeBoth, views: () => [ann(), bob()] };
  }

  it.each([
    ['a working connection', () => undefined],
    ['a cut of 400 ms', (proxy) => (proxy.cut(), void sleep(400).then(proxy.restore))],
  ])('a sign-out and an unsharing arrive over %s', async (_, disturb) => {
    const { proxy, changeBoth, views } = await thisNode(8000);
    disturb(proxy);
    expect(await changeBoth()).toEqual(['taken', 'taken']);
    await until(views).toEqual([401, 'set1,set2,ready,remove2']);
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
