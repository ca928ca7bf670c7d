import { once } from 'node:events';
import { join } from 'node:path';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { createClient } from 'graphql-ws';
import { SignJWT } from 'jose';
import { io } from 'socket.io-client';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import WebSocket from 'ws';
import { nestVersions, start } from '../support/nest.js';
import { root } from '../../support/processes.js';

const proto = join(root, 'tests/integration/fixtures/feed.proto');
const soon = (check) => vi.waitFor(check, 5000);
const lapsed = {
  statusCode: 401,
  error: 'invalid_token',
  message: 'Access denied: sign in and try again',
};

describe.each(nestVersions('nest-transports.ts'))('%s', (_, prepare) => {
  function serve(...flags) {
    const app = {
      port: 0,
      rpcPort: 0,
      call: (path, user = '', init = {}) =>
        fetch(`http://127.0.0.1:${app.port}/${path}`, { headers: { 'x-user': user }, ...init }),
      post: (path) => app.call(path, '', { method: 'POST' }),
      state: async () => (await app.call('state')).json(),
      listeners: (listeners) =>
        soon(async () => expect(await app.state()).toMatchObject({ listeners })),
      async query(user, query) {
        const headers = { 'x-user': user, 'content-type': 'application/json' };
        return (
          await app.call('graphql', user, {
            method: 'POST',
            headers,
            body: JSON.stringify({ query }),
          })
        ).json();
      },
      stop: () => undefined,
    };
    beforeAll(async () => {
      const started = await start(await prepare(), proto, ...flags);
      Object.assign(app, started);
      expect(started.error).toBeUndefined();
    });
    afterAll(() => app.stop());
    return app;
  }

  /** Both ways for an authentication to end, each with a user of its own. */
  const endings = (app, name) => [
    ['a revocation', `leaver-${name}`, () => app.post(`revoke/leaver-${name}`)],
    ['an expiry', `brief-${name}`, () => undefined],
  ];

  describe.each([[['express']], [['fastify']], [['enhancers']]])('on %s', (flags) => {
    const app = serve(...flags);

    it.each(['salary', 'review', 'notes'])('guards the field resolver %s', async (field) => {
      const ask = (user) => app.query(user, `{ employees { it: ${field} } }`);
      const [stranger, user, admin] = await Promise.all(['', 'ann', 'admin'].map(ask));
      const refused = (code) => ({
        data: { employees: [{ it: null }, { it: null }] },
        errors: [{ extensions: { code } }, { extensions: { code } }],
      });
      expect([stranger, user]).toMatchObject([refused('UNAUTHENTICATED'), refused('FORBIDDEN')]);
      const it = { salary: 1, review: 'eve by admin', notes: 'notes' }[field];
      expect(admin).toEqual({ data: { employees: [{ it }, { it }] } });
    });

    it("tells a GraphQL client the factors that the program's own guard asks for", async () => {
      expect((await app.query('admin', '{ stepUp }')).errors).toMatchObject([
        { extensions: { code: 'UNAUTHENTICATED', factors: ['otp'] } },
      ]);
    });

    it('finds a code-first resolver whose class has a rule, and enforces that', async () => {
      const ask = async (user) => (await app.query(user, '{ above below }')).data;
      expect(await ask('ann')).toEqual({ above: null, below: null });
      expect(await ask('admin')).toEqual({ above: 'above', below: 'below' });
    });

    it.each([
      ['sse/1', 'forged', 401],
      ['sse/x', 'ann', 400],
      ['sse/1', 'guest', 403],
      ['sse/1', 'ann', 200],
    ])('answers %s for %s with %i, though authenticate is slow', async (path, user, status) => {
      const response = await app.call(path, user);
      await response.body?.cancel();
      expect(response.status).toBe(status);
    });

    it.each(['passport', 'class/passport'])("waits for Passport's guard on /%s", async (path) => {
      const ask = async (name) => {
        const token = new SignJWT({ sub: name }).setProtectedHeader({ alg: 'HS256' });
        const authorization = `Bearer ${await token.sign(Buffer.from('test key'))}`;
        return app.call(path, '', { headers: { authorization } });
      };
      const responses = [await ask('ann'), await ask('guest'), await app.call(path)];
      expect(responses.map(({ status }) => status)).toEqual([200, 403, 401]);
      expect(await responses[0].text()).toBe('ann');
    });

    it('tells an exception filter who called', async () => {
      for (const user of ['ann', 'admin'])
        expect(await (await app.call('filtered', user)).text()).toBe(user);
    });

    it.each([
      ['pay', '', 401, 'Bearer', {}],
      [
        'pay',
        'ann',
        401,
        'Bearer error="insufficient_user_authentication", acr_values="otp"',
        { factors: ['otp'] },
      ],
      [
        'write',
        'ann',
        403,
        'Bearer error="insufficient_scope", scope="write"',
        { scopes: ['write'] },
      ],
    ])('challenges on /%s for %j', async (path, user, statusCode, challenge, body) => {
      const response = await app.call(path, user);
      expect([
        response.status,
        response.headers.get('www-authenticate'),
        await response.json(),
      ]).toMatchObject([statusCode, challenge, { statusCode, ...body }]);
    });
  });

  describe('GraphQL subscriptions and gRPC', () => {
    const app = serve();

    function subscribe(user, field) {
      const url = `ws://127.0.0.1:${app.port}/graphql`;
      const client = createClient({
        url,
        webSocketImpl: WebSocket,
        connectionParams: { user },
        retryAttempts: 0,
      });
      onTestFinished(() => client.dispose());
      const seen = [];
      const stop = client.subscribe(
        { query: `subscription { it: ${field} }` },
        {
          next: ({ data, errors }) => seen.push(data?.it ?? errors),
          error: (errors) => seen.push(errors),
          complete: () => undefined,
        },
      );
      return { seen, stop };
    }

    it('authenticates once for an operation and all of its fields', async () => {
      const { lookups } = await app.state();
      await app.query('admin', '{ employees { salary review notes } }');
      expect((await app.state()).lookups).toBe(lookups + 2);
    });

    it.each(endings(app, 'news'))('ends a subscription on %s', async (_, user, end) => {
      const { seen } = subscribe(user, 'news');
      await app.listeners(1);
      await app.post('publish/a');
      await end();
      await soon(() =>
        expect(seen).toMatchObject(['a', [{ extensions: { code: 'UNAUTHENTICATED' } }]]),
      );
      await app.listeners(0);
    });

    it("resolves an event's fields as the subscriber, without authenticating again", async () => {
      const { seen, stop } = subscribe('admin', 'hired { review }');
      await app.listeners(1);
      const { lookups } = await app.state();
      await app.post('publish/a');
      await soon(() => expect(seen).toEqual([{ review: 'eve by admin' }]));
      expect((await app.state()).lookups).toBe(lookups + 2);
      stop();
      await app.listeners(0);
    });

    it("takes Nest's filter over a guarded iterable, and releases it when idle", async () => {
      const { seen, stop } = subscribe('ann', 'filteredNews');
      await app.listeners(1);
      for (const text of ['skip', 'secret', 'a']) await app.post(`publish/${text}`);
      await soon(() => expect(seen).toEqual(['a']));
      stop();
      await app.listeners(0);
    });

    it("refuses a guest, runs a generator as its caller, and hides a failure's cause", async () => {
      const runs = [
        subscribe('guest', 'news'),
        subscribe('ann', 'whoAmI'),
        subscribe('ann', 'failingNews'),
      ];
      await app.listeners(1);
      await app.post('publish/a');
      await soon(() =>
        expect(runs.map(({ seen }) => seen)).toMatchObject([
          [[{ extensions: { code: 'FORBIDDEN' } }]],
          ['ann as ann'],
          [[{ message: 'Authorization could not be decided' }]],
        ]),
      );
    });

    function grpc(user, open) {
      const { feed } = loadPackageDefinition(loadSync(proto));
      const client = new feed.Feed(`127.0.0.1:${app.rpcPort}`, credentials.createInsecure());
      onTestFinished(() => client.close());
      const [metadata, seen] = [new Metadata(), []];
      metadata.set('x-user', user);
      const call = open(client, metadata);
      call.on('data', ({ text }) => seen.push(text)).on('error', ({ code }) => seen.push(code));
      return { call, seen };
    }

    it.each(endings(app, 'grpc'))('ends gRPC streams on %s', async (_, user, end) => {
      const follow = grpc(user, (client, metadata) => client.follow({}, metadata));
      const failed = once(follow.call, 'error');
      const echo = grpc(user, (client, metadata) => client.echo(metadata));
      const guest = grpc('guest', (client, metadata) => client.follow({}, metadata));
      echo.call.write({ text: 'a' });
      await app.listeners(1);
      await app.post('publish/a');
      await soon(() => expect([follow.seen, echo.seen]).toEqual([['a'], [user]]));
      echo.call.end({ text: 'b' });
      await soon(() => expect(echo.seen).toHaveLength(2));
      await end();
      await soon(() =>
        expect([follow.seen, echo.seen, guest.seen]).toEqual([['a', 16], [user, user, 16], [7]]),
      );
      const [{ metadata }] = await failed;
      expect(metadata.get('www-authenticate')).toEqual(['Bearer error="invalid_token"']);
      await app.listeners(0);
    });
  });

  const sockets = {
    'socket.io'(port, gateway, user, seen) {
      const url = `ws://127.0.0.1:${port}/${gateway === 'open' ? '' : gateway}`;
      const client = io(url, {
        path: '/open',
        extraHeaders: { 'x-user': user },
        forceNew: true,
        reconnection: false,
      });
      onTestFinished(() => void client.close());
      client.onAny((event, data) => {
        if (event !== 'exception' || gateway === 'open') seen.push([event, data]);
        else client.once('disconnect', () => seen.push(['refused', data.statusCode]));
      });
      client.on('connect_error', (error) => seen.push(['refused', error.data.statusCode]));
      return (event) => client.emit(event, {});
    },
    ws(port, gateway, user, seen) {
      const client = new WebSocket(`ws://127.0.0.1:${port}/${gateway}`, {
        headers: { 'x-user': user },
      });
      onTestFinished(() => client.terminate());
      client.on('message', (text) =>
        seen.push(Object.values(JSON.parse(Buffer.from(text).toString()))),
      );
      client.on('close', (code) => seen.push(['refused', code - 4000]));
      const opened = once(client, 'open');
      return (event) => opened.then(() => client.send(JSON.stringify({ event, data: { user } })));
    },
  };

  describe.each(Object.entries(sockets))('a gateway on %s', (name, open) => {
    const app = serve(name);
    const connect = (gateway, user, event) => {
      const seen = [];
      void open(app.port, gateway, user, seen)(event);
      return seen;
    };

    it.each(endings(app, 'feed'))('ends a stream on %s', async (_, user, end) => {
      const seen = connect('open', user, 'feed');
      await app.listeners(1);
      await app.post('publish/a');
      await end();
      await soon(() =>
        expect(seen).toMatchObject([
          ['title', 'a'],
          ['exception', lapsed],
        ]),
      );
      await app.listeners(0);
    });

    it('still replies to a sign-out, and tells a filter who called', async () => {
      const seen = connect('open', 'leaving', 'sign-out');
      connect('open', 'ann', 'filtered');
      await soon(() => expect(seen).toEqual([['bye', 'bye']]));
      await soon(async () => expect((await app.state()).caught).toEqual(['ann']));
    });

    it.each([
      ['', 401],
      ['forged', 401],
      ['guest', 403],
    ])('refuses the connection of %j, which hears and says nothing', async (user, status) => {
      for (const event of ['hello', 'knock']) {
        const seen = connect('closed', user, event);
        await soon(() => expect(seen).toEqual([['refused', status]]));
      }
      expect(await app.state()).toMatchObject({ connected: [], left: 0 });
    });

    it('lets a user connect, until a revocation', async () => {
      const seen = connect('closed', 'member', 'hello');
      await soon(() => expect(seen).toEqual([['hello', 'member']]));
      await app.post('revoke/member');
      await soon(() => expect(seen.at(-1)).toEqual(['refused', 401]));
      expect((await app.state()).connected).toEqual(['member', 'hello']);
    });
  });

  describe('a socket.io client that recovers its session', () => {
    const app = serve();

    it('is checked again before it hears anything', async () => {
      const options = { path: '/open', extraHeaders: { 'x-user': 'back' }, reconnection: false };
      const client = io(`ws://127.0.0.1:${app.port}/closed`, options);
      onTestFinished(() => void client.close());
      await new Promise((resolve) => client.emit('hello', {}).once('hello', resolve));
      client.io.engine.close();
      await soon(async () => expect((await app.state()).left).toBe(1));
      await app.post('revoke/back');
      const seen = [];
      client.onAny((event) => seen.push(event));
      client
        .on('connect', () => seen.push('connect'))
        .on('connect_error', () => seen.push('refused'));
      client.connect();
      await soon(() => expect(seen).toEqual(['refused']));
    });
  });

  it('refuses to start, with the whole list of what is unguarded', async () => {
    const careless = await start(await prepare(), proto, 'forget');
    careless.stop();
    expect(careless.error).toContain(
      'unguarded handlers: Forgotten.forgotten; @Authorize where there is no handler: Misplaced.helper; ' +
        'overrides or wrappers that drop an @Authorize: Overriding.handleConnection. ',
    );
  });
});
