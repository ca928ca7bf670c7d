import { once } from 'node:events';
import { createServer, get } from 'node:http';
import * as http2 from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { from as ixFrom } from 'ix/asynciterable';
import { startWith as ixStartWith } from 'ix/asynciterable/operators';
import {
  catchError,
  concatMap,
  interval,
  mergeMap,
  NEVER,
  of,
  range,
  retry,
  startWith,
  Subject,
} from 'rxjs';
import {
  AccessDeniedError,
  allOf,
  anonymous,
  authorize,
  createAuthentication,
  deny,
  denyAll,
  hasFactor,
  liveAuthentication,
  permitAll,
  runWith,
  secure,
  sharedBulk,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { errorResponse, ndjson, send, sse } from 'stream-authz/http';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  forBothKinds,
  heavy,
  misuse,
  settle,
  useVirtualTime,
} from '../support/kinds.js';
import { listen } from '../support/ports.js';
import { alice, bob } from '../support/users.js';

const after = (ms, answer) => () => new Promise((resolve) => setTimeout(resolve, ms, answer));
const twice = (make) => [make(), make()];
const errorLine = (status, message, error) =>
  `${JSON.stringify({ $error: { status, message, error } })}\n`;

/** Serves on the fake clock. `text` grows as the body is read. */
function client(serve, user = alice) {
  const got = { status: undefined, text: '', ended: false };
  const read = async (response) => {
    const reader = response.body.getReader();
    Object.assign(got, {
      status: response.status,
      headers: response.headers,
      cancel: () => reader.cancel(),
    });
    for (let step; !(step = await reader.read()).done;)
      got.text += Buffer.from(step.value).toString();
    got.ended = true;
  };
  runWith(user, serve)
    .then(read)
    .catch((error) => Object.assign(got, { error }));
  return got;
}

forBothKinds(
  'sse and ndjson',
  ({ name, source, from, secure, preAuthorize, postAuthorize, whileAuthorized }) => {
    it('write each element as JSON', async () => {
      const values = [{ id: 1, text: 'a\n\nevent: error\r\u2028' }, 'é😀', undefined];
      const lines = client(() => ndjson(from(values)));
      const events = client(() => sse(from(values), { id: (value) => value?.id, event: 'doc' }));
      await settle();
      const [first] = values.map((value) => JSON.stringify(value));
      expect(lines).toMatchObject({ status: 200, text: `${first}\n"é😀"\nnull\n`, ended: true });
      expect(events.text).toBe(
        `:\n\nevent: doc\nid: 1\ndata: ${first}\n\nevent: doc\ndata: "é😀"\n\nevent: doc\ndata: null\n\n`,
      );
      expect([lines, events].map(({ headers }) => headers.get('content-type'))).toEqual([
        'application/x-ndjson',
        'text/event-stream',
      ]);
    });

    it('wait for each opening check in turn, and not for an element', async () => {
      const idle = source();
      const feed = secure((_ids) => idle.stream, {
        whileAuthorized: after(10, true),
        preFilter: after(10, true),
        preAuthorize: after(10, true),
      });
      const got = client(() => sse(feed([1]), { heartbeatMs: 100 }));
      await settle(29);
      expect(got.status).toBeUndefined();
      await settle(1);
      expect([got.status, got.text]).toEqual([200, ':\n\n']);
      await settle(200);
      expect(got.text).toBe(':\n\n'.repeat(3));
      await got.cancel();
      await settle();
      expect(idle.closed).toBe(1);
    });

    it('tell apart the checks of clients that share a call', async () => {
      const shared = sharedBulk(async (all) => all.map(() => true));
      const [slow, quick] = [after(50, false), permitAll].map((inner, index) =>
        client(
          () => ndjson(preAuthorize(shared)(preAuthorize(inner)(source().stream))),
          [alice, bob][index],
        ),
      );
      await settle(10);
      expect([slow.status, quick.status]).toEqual([undefined, 200]);
      await settle(50);
      expect(slow.status).toBe(403);
      await quick.cancel();
    });

    it.each([
      [after(20, deny('secret')), alice, 403, 'Access denied'],
      [after(20, false), anonymous, 401, 'Access denied: sign in and try again'],
      [after(20, new Error('secret')), alice, 500, 'Authorization could not be decided'],
      [() => NEVER, alice, 504, 'Authorization could not be decided'],
    ])('answer a refusal with its status alone: %#', async (rule, user, status, message) => {
      const onFailure = vi.fn();
      const greeted = (stream) =>
        name === 'ix' ? stream.pipe(ixStartWith(0)) : stream.pipe(startWith(0));
      const got = client(
        () => sse(greeted(preAuthorize(rule, { timeoutMs: 30 })(from([1]))), { onFailure }),
        user,
      );
      await settle(30);
      expect([got.status, JSON.parse(got.text)]).toEqual([status, { status, message }]);
      expect(got.headers.get('www-authenticate')).toBe(status === 401 ? 'Bearer' : null);
      expect(onFailure).toHaveBeenCalledTimes(status >= 500 ? 1 : 0);
    });

    it.each([
      [hasFactor('otp'), 'acr_values="otp"'],
      [expression("hasFactor('otp')"), 'acr_values="otp"'],
      [
        allOf(hasFactor('o"t\np', { withinMs: 90_500 }), hasFactor('key', { withinMs: 1e6 })),
        'acr_values="key", max_age="90"',
      ],
    ])('challenge for a step-up: %#', async (rule, parameters) => {
      const got = client(() => sse(preAuthorize(rule)(from([1]))));
      await settle();
      expect([got.status, got.headers.get('www-authenticate')]).toEqual([
        401,
        `Bearer error="insufficient_user_authentication", ${parameters}`,
      ]);
    });

    it('give 200 where a denial does not end the stream', async () => {
      const dropping = client(() =>
        ndjson(whileAuthorized(denyAll, { whenDenied: 'drop' })(from([1]))),
      );
      const standIn = client(() =>
        ndjson(preAuthorize(denyAll, { onDenied: after(5, 0) })(from([1]))),
      );
      await settle(5);
      expect([dropping.status, standIn.status, standIn.text]).toEqual([200, 200, '0\n']);
      await dropping.cancel();
    });

    it('mark a later error, after the elements ahead of it', async () => {
      const warnings = captureWarnings();
      const denied = client(() => ndjson(postAuthorize((id) => id < 2)(from([1, 2]))));
      const failing = source();
      const failed = client(() => sse(failing.stream));
      await settle();
      failing.emit(1);
      failing.error(Object.assign(new Error('secret'), { status: 401 }));
      await settle();
      expect(denied).toMatchObject({
        status: 200,
        text: `1\n${errorLine(403, 'Access denied')}`,
        ended: true,
      });
      expect(failed.text).toBe(
        ':\n\ndata: 1\n\nevent: error\ndata: {"status":500,"message":"Internal error"}\n\n',
      );
      expect(warnings).toMatchObject([{ cause: { message: 'secret' } }]);
    });

    it('write nothing after an expiry whose timer is late', async () => {
      const idle = source();
      const got = client(
        () => ndjson(idle.stream),
        createAuthentication({ name: 'ann', expiresAt: Date.now() + 1000 }),
      );
      await settle();
      vi.setSystemTime(Date.now() + 1000);
      idle.emit(1);
      await settle();
      expect(got.text).toBe(
        errorLine(401, 'Access denied: sign in and try again', 'invalid_token'),
      );
    });

    it('end an unguarded stream with its user', async () => {
      const [user, idle] = [liveAuthentication(alice), source()];
      const got = client(() => ndjson(idle.stream), user);
      await settle();
      user.revoke();
      idle.emit(1);
      const again = client(() => ndjson(idle.stream), user);
      await settle();
      expect([got.text, idle.closed]).toEqual([
        errorLine(401, 'Access denied: sign in and try again', 'invalid_token'),
        1,
      ]);
      expect([again.status, idle.opened]).toEqual([401, 1]);
    });

    it.each([
      [sse, 1, { id: () => '1\ndata: forged' }],
      [sse, 1, { id: () => '1\0' }],
      [sse, 1, { id: () => ({}) }],
      [sse, 1, { event: 'a\rid: 9' }],
      [sse, 1, { event: 'error' }],
      [ndjson, { $error: { status: 401 } }, {}],
      [ndjson, { toJSON: () => ({ a: 1, $error: 1 }) }, {}],
      [ndjson, 1n, {}],
    ])('fail on what would leave its frame: %#', async (serve, value, options) => {
      const [onFailure, idle] = [vi.fn(), source()];
      const got = client(() => serve(idle.stream, { ...options, onFailure }));
      await settle();
      idle.emit(value);
      await settle();
      expect(got.text).toMatch(
        /^(:\n\nevent: error\ndata: |\{"\$error":)\{"status":500,[^\n]*\n+$/,
      );
      expect([got.ended, idle.closed, onFailure.mock.calls.length]).toEqual([true, 1, 1]);
    });

    it('pass the key $error deeper in an element', async () => {
      const got = client(() => ndjson(from([{ a: { $error: 1 } }, '"$error":'])));
      await settle();
      expect(got.text).toBe('{"a":{"$error":1}}\n"\\"$error\\":"\n');
    });

    it('never let an abort pass for the end', async () => {
      const [controller, idle] = [new AbortController(), source()];
      const { signal } = controller;
      const open = client(() => ndjson(idle.stream, { signal }));
      const asking = client(() =>
        runWith(alice, () => ndjson(preAuthorize(() => NEVER)(idle.stream)), { signal }),
      );
      await settle();
      controller.abort();
      await settle();
      expect([open.text, asking.status, idle.closed]).toEqual([
        errorLine(503, 'The stream was aborted'),
        503,
        1,
      ]);
    });

    it('tell an EventSource when to return, also after a failure at the opening', async () => {
      const options = { retryMs: 1000, onFailure: vi.fn() };
      const failing = preAuthorize(after(5, new Error('down')));
      const [failed, denied, ...others] = [
        failing,
        preAuthorize(denyAll),
        ...Array(20).fill((stream) => stream),
      ].map((guard) => client(() => sse(guard(from([1])), options)));
      await settle(5);
      expect([failed.status, denied.status, options.onFailure.mock.calls.length]).toEqual([
        200, 403, 1,
      ]);
      expect(failed.text).toMatch(/^retry: \d+\n\nevent: error\ndata: \{"status":500,[^\n]*\n\n$/);
      const delays = others.map(({ text }) =>
        Number(/^retry: (\d+)\n\ndata: 1\n\n$/.exec(text)[1]),
      );
      expect(delays.filter((ms) => ms < 1000 || ms > 1500)).toEqual([]);
      expect(new Set(delays).size).toBeGreaterThan(5);
    });

    it('write with serialize, which cannot forge a frame', async () => {
      const options = { serialize: String, onFailure: vi.fn() };
      const [events, lines, carriage] = [
        client(() => sse(from([1n, 'a\n\nevent: error']), options)),
        client(() => ndjson(from([1n, 'a\nb']), options)),
        client(() => sse(from(['a\rid: 1']), options)),
      ];
      await settle();
      expect(events.text).toBe(':\n\ndata: 1\n\ndata: a\ndata: \ndata: event: error\n\n');
      expect(lines.text).toBe(`1\n${errorLine(500, 'Internal error')}`);
      expect(carriage.text).not.toContain('id: 1');
    });

    it('keep an idle ndjson feed open with empty lines, if asked to', async () => {
      const [plain, beating] = [{}, { heartbeatMs: 100 }].map((options) =>
        client(() => ndjson(source().stream, options)),
      );
      await settle(250);
      expect([plain.text, beating.text]).toEqual(['', '\n\n']);
      await Promise.all([plain.cancel(), beating.cancel()]);
    });

    it.each([
      ['open', false],
      ['complete', true],
    ])('drop what is queued at a revocation, if the stream is %s', async (_, completes) => {
      const [user, events] = [liveAuthentication(alice), source()];
      const responses = twice(() => runWith(user, () => ndjson(events.stream)));
      await settle();
      events.emit('secret');
      if (completes) events.complete();
      await settle();
      user.revoke();
      const [reading, stalled] = await Promise.all(responses);
      expect(await reading.text()).toBe(
        errorLine(401, 'Access denied: sign in and try again', 'invalid_token'),
      );
      await settle(1000);
      await expect(stalled.text()).rejects.toThrow(/aborted/);
    });

    it('cut off a denied client only when it stops taking what was granted before', async () => {
      const events = source();
      const guarded = () => ndjson(postAuthorize((text) => text !== 'no')(events.stream));
      const responses = twice(() => runWith(alice, guarded));
      await settle();
      events.emit('yes', 'no');
      await settle(999);
      const [reading, stalled] = await Promise.all(responses);
      expect(await reading.text()).toBe(`"yes"\n${errorLine(403, 'Access denied')}`);
      await settle(1);
      await expect(stalled.text()).rejects.toThrow(/aborted/);
    });

    it('let go of a body that nobody reads', async () => {
      const idle = source();
      const response = sse(idle.stream);
      await settle(9999);
      expect(idle.closed).toBe(0);
      await settle(1);
      expect(idle.closed).toBe(1);
      await expect((await response).text()).rejects.toThrow(/aborted/);
    });
  },
);

describe('inside generators of the program', () => {
  useVirtualTime();

  it('finds an authorize at the top, and waits for a clean-up that the denial passes', async () => {
    async function* feed() {
      try {
        await authorize(after(20, false));
        yield 1;
      } finally {
        await after(30)();
      }
    }
    const got = client(() => sse(feed()));
    await settle(50);
    expect(got.status).toBe(403);
  });

  it('does not wait for checks that never stop coming', async () => {
    const find = secure(async (id) => id, { preAuthorize: after(20, true) });
    const clients = [
      interval(5).pipe(startWith(0), mergeMap(find)),
      range(0, 1000).pipe(concatMap((id) => of(id).pipe(rx.preAuthorize(after(20, true))))),
      of(1).pipe(rx.preAuthorize(after(20, false)), retry()),
    ].map((stream) => client(() => sse(stream)));
    await settle(530);
    expect(clients.map(({ status }) => status)).toEqual([200, 200, 200]);
    for (const { cancel } of clients) await cancel();
    await settle(20);
  });

  it('tells a client that still reads that it was cut off', async () => {
    const [warnings, events] = [captureWarnings(), new Subject()];
    const onFailure = () => Promise.reject(new Error('no log'));
    const got = client(() => ndjson(events, { maxBufferedBytes: 10, onFailure }));
    await settle();
    events.next(1);
    await settle();
    for (const id of Array(9).keys()) events.next(id);
    await settle(1000);
    expect([got.text, got.ended, events.observed]).toEqual([
      `1\n${errorLine(503, 'Too much is waiting')}`,
      true,
      false,
    ]);
    expect(warnings).toMatchObject([{ cause: { message: 'no log' } }]);
  });

  heavy('lets any client fall 64 MiB behind, and no further', async () => {
    const [events, onFailure] = [new Subject(), vi.fn()];
    const response = ndjson(events, { onFailure });
    await settle();
    const reader = (await response).body.getReader();
    events.next(0);
    await reader.read();
    for (let i = 0; i < 64; i++) events.next('x'.repeat(2 ** 20));
    await settle(60_000);
    expect(events.observed).toBe(true);
    events.next(1);
    expect(onFailure.mock.calls).toMatchObject([[{ code: 'BACKLOG_FULL' }]]);
    await reader.cancel();
  });

  it('gives 200 in the end when the program swallows a denial', async () => {
    const got = client(() =>
      sse(
        of(1).pipe(
          rx.preAuthorize(denyAll),
          catchError(() => NEVER),
        ),
      ),
    );
    await settle(500);
    expect(got.status).toBe(200);
    await got.cancel();
  });

  it("releases the user's idle source on a disconnect, and not another's", async () => {
    const open = new Set();
    const idle = (name) => ({
      [Symbol.asyncIterator]: () => ({
        next: () => (open.add(name), deferred().promise),
        return: async () => ({ done: open.delete(name) }),
      }),
    });
    async function* wrapped(guarded) {
      void ix
        .postFilter(permitAll, { authentication: bob })(idle('shared'))
        .forEach(() => undefined);
      for await (const value of guarded) yield value;
    }
    const got = client(() => sse(wrapped(ix.postFilter(permitAll)(idle('own')))));
    await settle();
    expect(open.size).toBe(2);
    await got.cancel();
    await settle();
    expect([...open]).toEqual(['shared']);
  });

  it("awaits a secured function's Promise of a stream", async () => {
    captureWarnings();
    const [granted, denied, wrong] = [
      [true, of(1)],
      [false, of(1)],
      [true, [1]],
    ].map(([answer, result]) =>
      client(() => ndjson(secure(async () => result, { preAuthorize: after(5, answer) })())),
    );
    await settle(5);
    expect([granted.text, denied.status, wrong.status]).toEqual(['1\n', 403, 500]);
  });
});

it('refuses what it cannot serve', () => {
  expect(() => sse([1])).toThrow(misuse(/sse stream: got an array/));
  expect(() => sse(NEVER, { heartbeatMs: 0 })).toThrow(misuse(/heartbeatMs/));
  expect(() => ndjson(NEVER, { id: () => 1 })).toThrow(misuse(/unknown option "id"/));
  expect(() => ndjson(NEVER, { maxBufferedBytes: Infinity })).toThrow(misuse(/maxBufferedBytes/));
});

it('answers the error of any handler', async () => {
  const denial = new AccessDeniedError({ status: 401 });
  const response = errorResponse(denial, { challenge: () => 'DPoP' });
  expect([response.status, response.headers.get('www-authenticate')]).toEqual([401, 'DPoP']);
  const exposed = errorResponse(Object.assign(new Error('secret'), { status: 404, expose: true }));
  expect(await exposed.json()).toEqual({ status: 404, message: 'The request was refused' });
});

describe('send', () => {
  async function serve(handler) {
    const server = createServer((request, response) => void handler(request, response));
    onTestFinished(() => server.close().closeAllConnections());
    return listen(server);
  }

  it('writes any response, and answers a rejection', async () => {
    const headers = [
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
    ];
    const url = await serve((request, response) => {
      response.setHeader('set-cookie', 'own=0');
      const made = {
        '/json': Response.json([1], { status: 201, headers }),
        '/none': new Response(null, { status: 204 }),
      };
      return send(made[request.url] ?? authorize(denyAll), response);
    });
    const [json, none, denied] = await Promise.all(
      ['/json', '/none', '/other'].map((path) => fetch(url + path)),
    );
    expect([json.status, await json.json(), json.headers.getSetCookie()]).toEqual([
      201,
      [1],
      ['own=0', 'a=1', 'b=2'],
    ]);
    expect([none.status, denied.status]).toEqual([204, 401]);
  });

  it('sends the headers of an idle export at once, and ends a HEAD request', async () => {
    const idle = new Subject();
    const url = await serve((_, response) => send(ndjson(idle), response));
    expect((await fetch(url, { method: 'HEAD' })).status).toBe(200);
    await expect.poll(() => idle.observed).toBe(false);
    expect([(await fetch(url)).status, idle.observed]).toEqual([200, true]);
  });

  it('lets go if the client left before it was called', async () => {
    const [idle, done] = [new Subject(), deferred()];
    const url = await serve(async (request, response) => {
      request.socket.destroy();
      await sleep(20);
      done.resolve(send(await sse(idle), response));
    });
    get(url).on('error', () => undefined);
    await done.promise;
    await expect.poll(() => idle.observed).toBe(false);
  });

  heavy('closes the connection of a client that is cut off', async () => {
    captureWarnings();
    const [events, done] = [new Subject(), deferred()];
    const url = await serve((_, response) =>
      done.resolve(send(ndjson(events, { maxBufferedBytes: 100_000 }), response)),
    );
    get(url, () => undefined).on('error', () => undefined);
    await expect.poll(() => events.observed).toBe(true);
    while (events.observed) await sleep(0, events.next('x'.repeat(50_000)));
    await expect(done.promise).resolves.toBeUndefined();
  });

  it('closes the connection after an abort, so that the server can close', async () => {
    const shutdown = new AbortController();
    const server = createServer(
      (_, response) => void send(sse(NEVER, { signal: shutdown.signal }), response),
    );
    server.keepAliveTimeout = 600_000;
    const response = await fetch(await listen(server));
    const closed = once(server.close(), 'close');
    shutdown.abort();
    expect(await response.text()).toContain('"status":503');
    await closed;
  });

  heavy('breaks off a revoked client that has stopped reading', async () => {
    const [events, user, closed] = [new Subject(), liveAuthentication(alice), deferred()];
    const url = await serve((request, response) => {
      request.socket.on('close', () => closed.resolve(request.socket.bytesWritten));
      return runWith(user, () => send(ndjson(events, { maxBufferedBytes: 1e9 }), response));
    });
    get(url, () => undefined).on('error', () => undefined);
    await expect.poll(() => events.observed).toBe(true);
    for (let i = 0; i < 300; i++) await sleep(0, events.next('x'.repeat(100_000)));
    user.revoke();
    expect(await closed.promise).toBeLessThan(20e6);
  });

  heavy("delivers all 50,000 rows of an Observable view's load", async () => {
    const load = async () =>
      Array.from({ length: 50_000 }, (_, id) => ({ id, text: 'x'.repeat(230) }));
    const view = of().pipe(rx.liveView(permitAll, { key: ({ id }) => id, load }));
    const text = await (
      await fetch(await serve((_, response) => send(sse(view), response)))
    ).text();
    expect([text.split('"set"').length - 1, text.slice(-18)]).toEqual([
      50_000,
      '{"type":"ready"}\n\n',
    ]);
  });

  const broken = () =>
    new Response(
      new ReadableStream({
        start: (controller) => controller.enqueue(Buffer.from('1\n')),
        pull: (controller) => sleep(20).then(() => controller.error(new Error('broken'))),
      }),
    );

  it('shows an HTTP/2 client that a body was broken off', async () => {
    const server = http2.createServer((_, response) => void send(broken(), response));
    const session = http2.connect(await listen(server));
    onTestFinished(() => {
      session.destroy();
      server.close();
    });
    await expect(session.request().toArray()).rejects.toThrow(/INTERNAL_ERROR/);
  });

  it('shows an HTTP/1.0 client the same', async () => {
    const { port } = new URL(await serve((_, response) => send(broken(), response)));
    const socket = connect(Number(port), '127.0.0.1').resume();
    socket.write('GET / HTTP/1.0\r\n\r\n');
    await expect(once(socket, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  heavy('delivers a long export whole', async () => {
    const ids = Array.from({ length: 50_000 }, (_, id) => id);
    const url = await serve((_, response) => send(ndjson(ixFrom(ids)), response));
    expect(await (await fetch(url)).text()).toBe(`${ids.join('\n')}\n`);
  });
});
