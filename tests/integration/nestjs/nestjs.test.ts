import { on, once } from 'node:events';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { firstValueFrom } from 'rxjs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import WebSocket from 'ws';
import { nestVersions, start } from '../support/nest.js';

const undecided = { statusCode: 500, message: 'Authorization could not be decided' };

describe.each(nestVersions('nest-app.ts'))('%s', (_, prepare) => {
  let file, app;
  beforeAll(async () => {
    file = await prepare();
    app = await start(file);
    expect(app.error).toBeUndefined();
  });
  afterAll(() => app.stop());

  const call = (path, user = '', method = 'GET') =>
    fetch(`http://127.0.0.1:${app.port}/${path}`, { method, headers: { 'x-user': user } });
  const state = async () => (await call('state')).json();
  const publish = async (...titles) => {
    for (const title of titles) await call(`publish/${title}`, 'guest', 'POST');
  };
  const released = () => vi.waitFor(async () => expect((await state()).observed).toBe(false), 5000);

  /** The data lines of an event stream, up to one that starts with `last`, or to its end. */
  async function dataOf(response, last) {
    let text = '';
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      if (last && text.includes(`data: ${last}`)) break;
    }
    return [...text.matchAll(/^data: (.*)$/gm)].map(([, data]) => data);
  }

  async function socket() {
    const client = new WebSocket(`ws://127.0.0.1:${app.port}/ws`);
    const messages = on(client, 'message');
    await once(client, 'open');
    const next = async () => JSON.parse((await messages.next()).value[0]).data;
    const send = (event, user) => client.send(JSON.stringify({ event, data: { user } }));
    return {
      next,
      send,
      ask: (...message) => (send(...message), next()),
      close: () => client.close(),
    };
  }

  it("runs lifecycle hooks under a class's rule", async () => {
    (await socket()).close();
    await vi.waitFor(async () =>
      expect([...new Set((await state()).hooks)].sort()).toEqual([
        'bootstrap',
        'connection',
        'factory',
        'init',
      ]),
    );
  });

  it('has the caller in scope on subscription, and authenticates once a request', async () => {
    expect([await (await call('me', 'alice')).text(), await (await call('me')).text()]).toEqual([
      'alice',
      'anonymous',
    ]);
    const { lookups } = await state();
    await call('class/closed', 'alice');
    expect((await state()).lookups).toBe(lookups + 2);
  });

  it.each([
    ['user/hello', [401, 403, 200]],
    ['class/closed', [401, 403, 200]],
    ['class/open', [200, 200, 200]],
    ['rule/closed', [401, 403, 200]],
    ['rule/guard', [403, 403, 403]],
    ['guard-above', [403, 403, 403]],
    ['guard-below', [403, 403, 403]],
    ['idle', [401, 403, 200]],
    ['nothing-left', [500, 500, 500]],
  ])('answers GET /%s with %j', async (path, expected) => {
    const responses = await Promise.all(['', 'guest', 'alice'].map((user) => call(path, user)));
    await Promise.all(responses.map(({ body }) => body.cancel()));
    expect(responses.map(({ status }) => status)).toEqual(expected);
  });

  it("tells an HTTP or SSE client nothing of a failure's cause", async () => {
    expect(await (await call('failing')).json()).toEqual(undecided);
    const feed = await call('failing-feed');
    await publish('any');
    expect(await dataOf(feed)).toEqual([undecided.message]);
  });

  it('feeds two users from one Subject over SSE, and releases it', async () => {
    const feeds = [await call('feed', 'alice'), await call('feed', 'bob')];
    await publish('bob', 'alice', 'guest', 'all');
    expect(await Promise.all(feeds.map((feed) => dataOf(feed, 'all')))).toEqual([
      ['alice as alice', 'all as alice'],
      ['bob as bob', 'all as bob'],
    ]);
    await released();
  });

  it('ends an @Authorize feed on revocation', async () => {
    const feed = await call('idle', 'leaver');
    await call('revoke/leaver', '', 'POST');
    expect(await dataOf(feed)).toEqual([expect.stringContaining('Access denied')]);
  });

  it("cuts off a StreamableFile when its caller's access ends", async () => {
    expect(await (await call('whole-file', 'reader')).text()).toBe('whole');
    const file = await call('file', 'reader');
    await call('revoke/reader', '', 'POST');
    await expect(file.text()).rejects.toThrow('terminated');
    expect((await call('late-file/late', 'late')).status).toBe(401);
  });

  it("gives the usual answer to a denial from the program's own guard", async () => {
    const told = { statusCode: 401, error: 'invalid_token' };
    const response = await call('expired');
    expect(response.headers.get('www-authenticate')).toBe('Bearer error="invalid_token"');
    expect(await response.json()).toMatchObject(told);
    const client = await socket();
    onTestFinished(client.close);
    expect(await client.ask('expired', 'alice')).toMatchObject(told);
  });

  it('feeds two users from one Subject over a gateway', async () => {
    const [alice, bob] = [await socket(), await socket()];
    alice.send('feed', 'alice');
    bob.send('feed', 'bob');
    expect([await alice.ask('me', 'alice'), await bob.ask('me', 'bob')]).toEqual(['alice', 'bob']);
    await publish('bob', 'alice');
    expect([await alice.next(), await bob.next()]).toEqual(['alice as alice', 'bob as bob']);
    alice.close();
    bob.close();
    await released();
  });

  it("maps errors to a gateway's exceptions, and authenticates each message", async () => {
    const client = await socket();
    onTestFinished(client.close);
    expect(await client.ask('me', 'alice')).toBe('alice');
    expect(await client.ask('me', 'guest')).toEqual({
      status: 'error',
      statusCode: 403,
      message: 'Access denied',
    });
    expect(await client.ask('failing', 'alice')).toEqual({ status: 'error', ...undecided });
  });

  it('serves a microservice', async () => {
    const client = ClientProxyFactory.create({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: app.rpcPort },
    });
    onTestFinished(() => client.close());
    const send = (pattern, user) => firstValueFrom(client.send(pattern, { user }));
    expect(await Promise.all([send('me', 'alice'), send('me', 'bob')])).toEqual(['alice', 'bob']);
    await expect(send('me', 'guest')).rejects.toEqual({
      status: 'error',
      code: 7,
      statusCode: 403,
      message: 'Access denied',
    });
    await expect(send('failing', 'alice')).rejects.toEqual({
      status: 'error',
      code: 14,
      ...undecided,
    });
  });

  it('refuses to start with an unguarded handler', async () => {
    const careless = await start(file, 'forget');
    careless.stop();
    expect(careless.error).toMatch(/unguarded handlers: Forgotten.forgotten\. /);
  });
});
