import { once } from 'node:events';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Code, ConnectError, createClient, createRouterTransport } from '@connectrpc/connect';
import { fetchRequestHandler } from '@trpc/server/adapters/fetch';
import { HTTPException } from 'hono/http-exception';
import { AccessDeniedError, authorize, hasAuthority, hasFactor } from 'stream-authz';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { captureWarnings, kinds } from '../../support/kinds.js';
import { listen } from '../../support/ports.js';
import { application, recipe } from '../support/recipes.js';
import { FeedService, transports } from '../support/transports.js';
import { alice } from '../support/users.js';

const until = (read) => expect.poll(read, { timeout: 8000, interval: 5 });
const title = 'x'.repeat(10_000);

describe.each(Object.entries(transports))('%s', (_, transport) => {
  let server, url;
  beforeAll(async () => {
    server = await transport.serve();
    url = await listen(server);
  });
  afterAll(() => void server.close().closeAllConnections());

  function watch(user) {
    const got = [];
    const close = transport.watch(url, user, {
      title: (text) => got.push(text),
      status: (code) => got.push(code),
    });
    onTestFinished(() => void close());
    return { got, close };
  }

  describe.each(transport.iterablesOnly ? kinds.slice(1) : kinds)('with $name', (kind) => {
    let app, warnings;
    beforeEach(() => {
      app = application(kind);
      warnings = captureWarnings();
      vi.spyOn(console, 'error').mockImplementation(() => undefined);
    });

    it('gives two users each their own', async () => {
      const [alice, bob] = [watch('alice'), watch('bob')];
      await until(() => app.source.opened).toBe(2);
      app.source.emit(...['a', 'b', 'c', 'd'].map((title, id) => ({ id, title })));
      await until(() => [alice.got, bob.got]).toEqual([
        ['a', 'c'],
        ['b', 'd'],
      ]);
    });

    it('answers 401 and 403 under a slow rule, which is asked once', async () => {
      const [nobody, mallory] = [watch(undefined), watch('mallory')];
      await until(() => [nobody.got, mallory.got]).toEqual([[401], [403]]);
      expect([app.asked.length, app.source.opened, warnings]).toEqual([2, 0, []]);
    });

    it('ends with 401 at an expiry in mid-stream', async () => {
      const { got } = watch('brief');
      await until(() => app.source.opened).toBe(1);
      app.source.emit({ id: 0, title: 'a' });
      await until(() => [got, app.source.closed]).toEqual([['a', 401], 1]);
    });

    it('releases an idle source on a disconnect', async () => {
      const { close } = watch('alice');
      await until(() => app.source.opened).toBe(1);
      await close();
      await until(() => app.source.closed).toBe(1);
      expect(warnings).toEqual([]);
    });

    it('aborts the question on a disconnect while the rule is asked', async () => {
      app.answerMs = 60_000;
      const { close } = watch('alice');
      await until(() => app.asked.length).toBe(1);
      await close();
      // Well within the rule's own timeout, which would abort it too.
      await expect.poll(() => app.asked[0].aborted, { timeout: 5000 }).toBe(true);
      expect([app.source.opened, warnings]).toEqual([0, []]);
    });

    if (transport.stall && kind.name === 'ix')
      it('stops reading for a client that does', async () => {
        let [read, open] = [0, true];
        app.stream = (async function* () {
          try {
            while (read < 20_000) yield { id: 2 * read++, title };
          } finally {
            open = false;
          }
        })();
        const close = transport.stall(url, 'alice');
        await until(() => read).toBeGreaterThan(0);
        for (let before; before !== read; await sleep(150)) before = read;
        expect([read < 3000, open]).toEqual([true, true]);
        close();
        await until(() => open).toBe(false);
      });

    if (transport.stall && kind.name === 'rxjs')
      it('cuts off a client that stops reading', async () => {
        onTestFinished(transport.stall(url, 'alice'));
        await until(() => app.source.opened).toBe(1);
        let sent = 0;
        for (; sent < 20_000 && app.source.closed === 0; await setImmediate())
          app.source.emit({ id: 2 * sent++, title });
        expect([sent > 6700, sent < 9000]).toEqual([true, true]);
        expect(warnings).toMatchObject([{ cause: { code: 'BACKLOG_FULL' } }]);
      });
  });
});

describe('the answer to an error', () => {
  const stepUp = 'Bearer error="insufficient_user_authentication", acr_values="otp"';
  const scope = 'Bearer error="insufficient_scope", scope="write"';
  const outage = () => Promise.reject(new Error('ECONNREFUSED'));
  const badRequest = { status: 400, expose: true };
  /** Makes the recipes' feed fail as `fail` does. */
  function failWith(fail) {
    application(kinds[1]);
    async function* feed() {
      yield await fail();
    }
    Object.assign(globalThis, { feed, feedIterable: feed });
  }
  const as = { headers: { authorization: 'alice' } };

  it.each(['node:http', 'Express', 'Fastify', 'Hono'])(
    'is the same on %s when it is thrown outside a stream',
    async (name) => {
      const [server, warnings] = [await transports[name].serve(), captureWarnings()];
      onTestFinished(() => void server.close().closeAllConnections());
      const url = await listen(server);
      async function answerTo(fail) {
        Object.assign(globalThis, { signIn: fail });
        const response = await fetch(`${url}/feed`);
        return [response.status, response.headers.get('www-authenticate'), await response.text()];
      }
      const rejected = new AccessDeniedError({ status: 401, lapsed: true });
      const asAlice = (rule) => () => authorize(rule, 0, { authentication: alice });
      expect([
        await answerTo(() => Promise.reject(rejected)),
        await answerTo(asAlice(hasFactor('otp'))),
        await answerTo(asAlice(outage)),
        await answerTo(() => Promise.reject(Object.assign(new Error('own'), badRequest))),
      ]).toEqual([
        [401, 'Bearer error="invalid_token"', expect.stringContaining('"error":"invalid_token"')],
        [401, stepUp, expect.stringContaining('"factors":["otp"]')],
        [500, null, '{"status":500,"message":"Authorization could not be decided"}\n'],
        [400, null, expect.any(String)],
      ]);
      await until(() => warnings).toMatchObject([{ cause: { code: 'RULE_FAILED' } }]);
    },
  );

  it("leaves Hono's own errors alone, and keeps its headers", async () => {
    const { app } = await recipe('Hono');
    application(kinds[1]);
    const fresh = new app.constructor().use((c, next) => (c.header('x-own', '1'), next()));
    fresh.route('/', app).onError(app.errorHandler);
    fresh.get('/denied', () => authorize(hasAuthority('SCOPE_write')));
    fresh.get('/:status', (c) => {
      throw new HTTPException(Number(c.req.param('status')), { message: 'own' });
    });
    for (const status of [400, 401, 404]) {
      const response = await fresh.request(`/${status}`, as);
      expect([response.status, await response.text()]).toEqual([status, 'own']);
    }
    const { status, headers } = await fresh.request('/denied', as);
    expect([status, headers.get('www-authenticate'), headers.get('x-own')]).toEqual([
      403,
      scope,
      '1',
    ]);
  });

  it.each([
    [() => authorize(hasFactor('otp')), Code.Unauthenticated, stepUp],
    [() => authorize(hasAuthority('SCOPE_write')), Code.PermissionDenied, scope],
    [() => authorize(outage), Code.Unavailable, null],
    [() => Promise.reject(new ConnectError('own', Code.NotFound)), Code.NotFound, null],
  ])('has its code and challenge on Connect: %s', async (fail, code, challenge) => {
    failWith(fail);
    Object.assign(globalThis, {
      FeedService,
      feedIterable: kinds[1].secure(globalThis.feed, { preAuthorize: () => true }),
    });
    const transport = createRouterTransport((await recipe('Connect')).routes);
    const stream = createClient(FeedService, transport).watch({}, as);
    const error = await stream[Symbol.asyncIterator]()
      .next()
      .catch((thrown) => thrown);
    expect([error.code, error.metadata.get('www-authenticate')]).toEqual([code, challenge]);
  });

  it('has the factors and the challenge on tRPC', async () => {
    const { router, responseMeta } = await recipe('tRPC');
    failWith(() => authorize(hasFactor('otp')));
    const ask = () =>
      fetchRequestHandler({
        router,
        responseMeta,
        endpoint: '/',
        req: new Request('http://localhost/feed'),
        createContext: () => ({ token: 'alice' }),
      });
    expect(await (await ask()).text()).toMatch(/"httpStatus":401.*"factors":\["otp"\]/);
    const cause = await authorize(hasFactor('otp'), 0, {
      authentication: await signIn('alice'),
    }).catch((error) => error);
    expect(responseMeta({ errors: [{ cause }] }).headers.get('www-authenticate')).toBe(stepUp);
  });

  it.each([
    [() => 'the only element', 1000, ''],
    [() => authorize(outage), 4500, 'Authorization could not be decided'],
    [() => Promise.reject(new Error('secret')), 4500, ''],
  ])("is a WebSocket's close code: %s", async (fail, code, reason) => {
    failWith(fail);
    vi.spyOn(console, 'error').mockReturnValue();
    const server = await transports.WebSocket.serve();
    onTestFinished(() => void server.close());
    const closed = await once(new WebSocket(await listen(server), as), 'close');
    expect([closed[0], String(closed[1])]).toEqual([code, reason]);
  });
});
