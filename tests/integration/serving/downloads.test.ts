// `streamResponse` on real servers, with real clients.
import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { setImmediate } from 'node:timers/promises';
import { createAdaptorServer } from '@hono/node-server';
import { Hono } from 'hono';
import { denyAll, liveAuthentication, permitAll, runWith } from 'stream-authz';
import { send, streamResponse } from 'stream-authz/http';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { captureWarnings, kinds, misuse, range } from '../../support/kinds.js';
import { listen } from '../../support/ports.js';
import { recipe } from '../support/recipes.js';
import { alice } from '../../support/users.js';

const csv = { contentType: 'text/csv', encode: (id) => `${id}\n` };

const servers = {
  send: ({ createServer }, make) => createServer((_, response) => void send(make(), response)),
  Hono: ({ createServer }, make) =>
    createAdaptorServer({
      createServer,
      fetch: new Hono().get('/', make).fetch,
      overrideGlobalObjects: false,
    }),
};

// Each gives the status, and the body as a stream.
const clients = {
  'HTTP/1.1': async (url) => {
    const [body] = await once(http.get(url, { agent: false }), 'response');
    return { status: body.statusCode, body };
  },
  'HTTP/2': async (url) => {
    const session = http2.connect(url);
    onTestFinished(() => session.destroy());
    const body = session.request();
    const [headers] = await once(body, 'response');
    return { status: headers[':status'], body };
  },
};

const textOf = async ({ body }) => Buffer.concat(await body.toArray()).toString();
const BROKEN = /aborted|INTERNAL_ERROR|hang up|ECONNRESET/;

beforeEach(() => {
  captureWarnings();
  // Hono logs a body that fails.
  vi.spyOn(console, 'error').mockReturnValue();
});

describe.each(
  Object.keys(servers).flatMap((server) =>
    Object.keys(clients).map((protocol) => [server, protocol]),
  ),
)('%s over %s', (name, protocol) => {
  async function download(make, user = alice) {
    const server = servers[name](protocol === 'HTTP/2' ? http2 : http, () => runWith(user, make));
    onTestFinished(() => void server.close());
    return clients[protocol](await listen(server));
  }

  describe.each(kinds)('$name', ({ from, source, create, postFilter, preAuthorize }) => {
    it('sends a whole file, or the status of a denial', async () => {
      const ids = range(10_000);
      const whole = await download(() => streamResponse(postFilter(permitAll)(from(ids)), csv));
      expect([whole.status, await textOf(whole)]).toEqual([200, `${ids.join('\n')}\n`]);
      const denied = await download(() => streamResponse(preAuthorize(denyAll)(from(ids)), csv));
      expect([denied.status, await textOf(denied)]).toEqual([
        403,
        expect.stringContaining('denied'),
      ]);
    });

    it.each([
      ['a sign-out', ({ user }) => user.revoke()],
      ["the source's error", ({ rows }) => rows.error(new Error('down'))],
      ['an abort', ({ controller }) => controller.abort()],
      ['an element that cannot be encoded', ({ rows }) => rows.emit(Symbol('no text'))],
    ])('breaks the connection at %s', async (_, disturb) => {
      const [user, rows, controller] = [liveAuthentication(alice), source(), new AbortController()];
      const { signal } = controller;
      const got = await download(() => streamResponse(rows.stream, { ...csv, signal }), user);
      rows.emit(1);
      await once(got.body, 'readable');
      disturb({ user, rows, controller });
      await expect(textOf(got)).rejects.toThrow(BROKEN);
      expect([got.status, rows.closed]).toEqual([200, 1]);
    });

    it.each([0, 1, 2, 5])('never lets a failure after %i turns pass for the end', async (turns) => {
      const failing = create((observer) => {
        observer.next(1);
        void (async () => {
          for (let turn = 0; turn < turns; turn++) await setImmediate();
          observer.error(new Error('down'));
        })();
        return () => undefined;
      });
      const outcome = await download(() => streamResponse(failing, csv))
        .then(async (got) => `${got.status} ${await textOf(got)}`)
        .catch(String);
      expect(outcome).toMatch(new RegExp(`^500 |${BROKEN.source}`));
    });
  });
});

describe.each(kinds)('the body of $name', ({ from }) => {
  it('keeps text and bytes in order, though a buffer is used again', async () => {
    const buffer = Buffer.alloc(2);
    const encode = (part, index) => (typeof part === 'string' ? part : buffer.fill(String(index)));
    const response = await streamResponse(from(['é', 0, 0, '', 'z', 0]), { ...csv, encode });
    expect(await response.text()).toBe('é1122z55');
  });

  it("is the recipe's file", async () => {
    Object.assign(globalThis, { feed: () => from([{ id: 1, title: 'a "b",\nc' }]) });
    const response = await (await recipe('A download')).download({});
    expect(await response.text()).toBe('1,"a ""b"",\nc"\r\n');
    expect(Object.fromEntries(response.headers)).toMatchObject({
      'content-type': 'text/csv; charset=utf-8',
      'content-disposition': 'attachment; filename="documents.csv"',
    });
  });

  it('is refused without its options, or if encode gives anything else', async () => {
    expect(() => streamResponse(from([]))).toThrow(misuse(/contentType, encode/));
    expect(() => streamResponse(from([]), { encode: String })).toThrow(misuse(/contentType/));
    expect(() => streamResponse(from([]), { ...csv, heartbeatMs: 1 })).toThrow(misuse(/unknown/));
    const onFailure = vi.fn();
    const { status } = await streamResponse(from([1]), {
      ...csv,
      encode: async () => '',
      onFailure,
    });
    expect([status, onFailure.mock.calls]).toEqual([500, [[misuse(/string or bytes/)]]]);
  });
});
