// Needs nats-server and PostgreSQL.
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { listen, startCluster } from '../../../examples/cluster/cluster.js';
import { script } from '../../support/processes.js';

const next = (feeds) => Promise.all(feeds.map((feed) => feed.next()));
const plan = { type: 'set', key: 'plan', value: { title: 'Plan' } };

describe('two nodes on a real NATS server and PostgreSQL', () => {
  let cluster, laptop, phone, bob;
  const open = (session) =>
    Promise.all(cluster.urls.map((url) => listen(url, `${session}/documents`)));
  const statuses = async (session) => (await open(session)).map(({ status }) => status);
  const post = async (path) =>
    (await fetch(`${cluster.urls[0]}/${path}`, { method: 'POST' })).status;

  beforeEach(async () => {
    cluster = await startCluster();
    [laptop, phone, bob] = [await open('laptop'), await open('phone'), await open('desk')];
    for (const event of [{ type: 'reset' }, plan, { type: 'ready' }])
      expect(await next([...laptop, ...phone, ...bob])).toEqual(Array(6).fill(event));
  });
  afterEach(() => cluster.stop());

  it("take a document back, and end one session everywhere and no one else's", async () => {
    expect([await post('desk/unshare/plan/alice'), await post('laptop/unshare/plan/bob')]).toEqual([
      403, 204,
    ]);
    expect(await next(bob)).toEqual(Array(2).fill({ type: 'remove', key: 'plan' }));
    await post('laptop/rename/plan/Roadmap');
    expect(await next([...laptop, ...phone])).toEqual(
      Array(4).fill({ ...plan, value: { title: 'Roadmap' } }),
    );
    await post('phone/sign-out');
    expect([await next(phone), await statuses('phone')]).toEqual(Array(2).fill([401, 401]));
    await post('laptop/unshare/plan/alice');
    expect(await next(laptop)).toEqual(Array(2).fill({ type: 'remove', key: 'plan' }));
  });

  it('stop serving when the broker dies, and trust no old grant when it is back', async () => {
    await cluster.broker.kill();
    expect([await next(laptop), await next(bob), await next(await open('desk'))]).toEqual(
      Array(3).fill([503, 503]),
    );
    await cluster.query(
      "delete from readers where name = 'bob'; delete from sessions where id = 'phone'",
    );
    await cluster.broker.start();
    await vi.waitFor(async () => expect(await statuses('phone')).toEqual([401, 401]), 20_000);
    const again = await open('desk');
    expect([await next(again), await next(again)]).toEqual([
      Array(2).fill({ type: 'reset' }),
      Array(2).fill({ type: 'ready' }),
    ]);
  });

  it('stop serving when the broker falls silent', async () => {
    cluster.broker.process.kill('SIGSTOP');
    expect(await next([...laptop, ...bob])).toEqual([503, 503, 503, 503]);
  });
});

it('runs the cluster example', async () => {
  expect(await script('examples/cluster/main.ts')).toMatch(
    /type: 'remove'.*\n.*ends with: 401\n.*ends with: 503\n$/,
  );
});
