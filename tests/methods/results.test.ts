import { EventEmitter, on, once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { toArray } from 'ix/asynciterable';
import { BehaviorSubject } from 'rxjs';
import {
  currentAuthentication,
  denyAll,
  liveAuthentication,
  permitAll,
  runWith,
  secure,
  secureObject,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { captureWarnings, deferred, isEven, kinds, misuse, settle } from '../support/kinds.js';
import { alice, bob } from '../support/users.js';

const here = new URL(import.meta.url);
const missing = new URL('no-such-file', import.meta.url);
const revoked = { status: 401, reason: 'revoked' };
const promised = (value, rules, user = alice) =>
  runWith(
    user,
    secure(async () => value, rules),
  );
const CHECKS = ['preAuthorize', 'postFilter', 'whileAuthorized'];

function watched(whenDenied = 'error') {
  const recheck = new BehaviorSubject(true);
  return {
    recheck,
    rules: { whileAuthorized: { rule: () => recheck.value, recheck, whenDenied } },
  };
}

/** Leaves one chunk in a paused stream's buffer. */
async function pausedWithChunk(input, stream) {
  const seen = [];
  stream.on('data', (chunk) => seen.push(String(chunk))).on('error', (error) => seen.push(error));
  await settle();
  stream.pause();
  input.write('secret');
  await settle();
  return seen;
}

it('filters a stream whose method returns the stream itself', async () => {
  const cursor = {
    sort: secure(
      async function () {
        return this;
      },
      { postFilter: isEven },
    ),
    async *[Symbol.asyncIterator]() {
      yield* [1, 2, 3, 4];
    },
  };
  expect(await toArray(await cursor.sort())).toEqual([2, 4]);
});

it('fails a promised web stream that nobody is reading, as soon as it is denied', async () => {
  const { recheck, rules } = watched();
  const input = new ReadableStream({ pull: (controller) => controller.enqueue('secret') });
  const reader = (await promised(input, rules)).getReader();
  await reader.read();
  recheck.next(false);
  await expect(reader.closed).rejects.toMatchObject({ status: 403 });
});

describe('a promised Node stream', () => {
  it('fails as soon as it is denied, though its reader has paused', async () => {
    const [{ recheck, rules }, input] = [watched(), new PassThrough()];
    const stream = await promised(input, rules);
    const seen = await pausedWithChunk(input, stream);
    input.write(Buffer.alloc(stream.readableHighWaterMark));
    await settle();
    recheck.next(false);
    await settle();
    expect(seen).toMatchObject([{ status: 403 }]);
  });

  it.each(CHECKS)(
    'gives nothing that it had buffered after a revocation, under %s',
    async (check) => {
      const [live, input] = [liveAuthentication(alice), new PassThrough()];
      const stream = await promised(input, { [check]: permitAll }, live);
      const seen = await pausedWithChunk(input, stream);
      live.revoke();
      expect(stream.resume().read()).toBeNull();
      await settle();
      expect([seen, input.destroyed]).toMatchObject([[revoked], true]);
    },
  );

  it.each([
    ['error', [{ status: 403 }]],
    ['drop', ['later']],
  ])("gives nothing that it had buffered after a denial, under '%s'", async (mode, expected) => {
    const [{ recheck, rules }, input] = [watched(mode), new PassThrough()];
    const stream = await promised(input, rules);
    const seen = await pausedWithChunk(input, stream);
    recheck.next(false);
    stream.resume();
    await settle();
    recheck.next(true);
    if (!input.destroyed) input.write('later');
    await settle();
    expect(seen).toMatchObject(expected);
  });

  it.each(CHECKS.flatMap((check) => ['utf8', 'hex', 'base64'].map((name) => [check, name])))(
    'keeps its encoding under %s: %s',
    async (check, encoding) => {
      const file = createReadStream(here, { encoding, highWaterMark: 1000 });
      const chunks = await (await promised(file, { [check]: permitAll })).toArray();
      expect(chunks.every((chunk) => typeof chunk === 'string')).toBe(true);
      expect(chunks.join('')).toBe(readFileSync(here, encoding));
    },
  );

  it('can be given an encoding later, with a character split over chunks', async () => {
    const bytes = [...Buffer.from('€')].map((byte) => Buffer.of(byte));
    const input = new PassThrough();
    const stream = (await promised(input, { postFilter: permitAll })).setEncoding('utf8');
    const chunks = stream.toArray();
    for (const byte of bytes) {
      input.write(byte);
      await settle();
    }
    input.end();
    expect(await chunks).toEqual(['€']);
  });

  it('stays itself under preAuthorize, and can be written to under whileAuthorized', async () => {
    const socket = new PassThrough();
    expect(await promised(socket, { preAuthorize: permitAll }, liveAuthentication(alice))).toBe(
      socket,
    );
    const echo = await promised(socket, watched().rules);
    echo.end('hello');
    expect(String(await echo.toArray())).toBe('hello');
  });

  it("keeps a response's headers, but under a filter only its numbers", async () => {
    const server = createServer((_, response) => response.setHeader('x-a', 'b').end('body'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const seen = [];
    for (const rules of [watched().rules, { postFilter: permitAll }]) {
      const [response] = await once(
        get({ host: '127.0.0.1', port: server.address().port }),
        'response',
      );
      const stream = await promised(response, rules);
      seen.push([stream.statusCode, stream.headers?.['x-a'], String(await stream.toArray())]);
    }
    expect(seen).toEqual([
      [200, 'b', 'body'],
      [200, undefined, 'body'],
    ]);
  });

  it.each(CHECKS)('neither crashes nor hangs a bare pipe() under %s', async (check) => {
    const [warnings, live, sink] = [
      captureWarnings(),
      liveAuthentication(alice),
      new PassThrough(),
    ];
    (await promised(new PassThrough(), { [check]: permitAll }, live)).pipe(sink);
    live.revoke();
    await once(sink, 'close');
    expect(warnings).toMatchObject([{ cause: revoked }]);
  });

  it('fails a response without crashing its request', async () => {
    const server = createServer((_, response) => response.write('first'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const request = get({ host: '127.0.0.1', port: server.address().port });
    const [[response], live] = [await once(request, 'response'), liveAuthentication(alice)];
    const body = (await promised(response, { preAuthorize: permitAll }, live)).toArray();
    const closed = once(request, 'close');
    live.revoke();
    await Promise.all([expect(body).rejects.toMatchObject(revoked), closed]);
  });

  it.each([bob, liveAuthentication(bob)])(
    'is left to a second user who is given it, with a warning',
    async (second) => {
      const [warnings, live, shared] = [
        captureWarnings(),
        liveAuthentication(alice),
        new PassThrough(),
      ];
      for (const user of [live, second]) await promised(shared, { preAuthorize: permitAll }, user);
      live.revoke();
      expect([shared.destroyed, warnings.length]).toEqual([false, 1]);
    },
  );

  it('is left to a first user who cannot lapse, but ends with an outer caller', async () => {
    const [live, shared, own] = [liveAuthentication(alice), new PassThrough(), new PassThrough()];
    const rules = { preAuthorize: permitAll };
    captureWarnings();
    for (const user of [bob, live]) await promised(shared, rules, user);
    await runWith(
      live,
      secure(async () => promised(own, rules, bob), rules),
    );
    live.revoke();
    await settle();
    expect([shared.destroyed, own.destroyed]).toEqual([false, true]);
  });

  it('outlasts its request, but not its user, if it is a connection', async () => {
    const [live, socket, request] = [
      liveAuthentication(alice),
      new Socket(),
      new AbortController(),
    ];
    const connection = secure(async () => socket.on('error', vi.fn()), { preAuthorize: permitAll });
    await runWith(live, connection, { signal: request.signal });
    request.abort();
    expect(socket.destroyed).toBe(false);
    live.revoke();
    expect(socket.destroyed).toBe(true);
  });

  it('does not take a null stand-in for its end', async () => {
    const rules = { postAuthorize: { rule: isEven, onDenied: () => null } };
    await expect((await promised(Readable.from([1, 2]), rules)).toArray()).rejects.toThrow(/null/);
  });
});

it("tells a promised readline's listeners of a revocation, and gives them no more", async () => {
  const [live, input, seen] = [liveAuthentication(alice), new PassThrough(), []];
  const lines = await promised(createInterface({ input }), { preAuthorize: permitAll }, live);
  lines.on('line', (line) => (seen.push(line), live.revoke()));
  lines.on('error', (error) => seen.push(error)).on('close', () => seen.push('close'));
  input.write('a\nb\nc\n');
  await settle();
  expect(seen).toMatchObject(['a', revoked, 'close']);
});

describe('a promised web stream', () => {
  it('still takes a BYOB reader, and gives no remainder after a revocation', async () => {
    const live = liveAuthentication(alice);
    const bytes = new ReadableStream({
      type: 'bytes',
      pull: (to) => to.enqueue(Uint8Array.of(1, 2)),
    });
    const reader = (await promised(bytes, { preAuthorize: permitAll }, live)).getReader({
      mode: 'byob',
    });
    expect((await reader.read(new Uint8Array(1))).value).toEqual(Uint8Array.of(1));
    live.revoke();
    await expect(reader.read(new Uint8Array(1))).rejects.toMatchObject(revoked);
  });

  it('ends for a BYOB reader', async () => {
    const start = (controller) => (controller.enqueue(Uint8Array.of(97)), controller.close());
    const stream = await promised(new ReadableStream({ type: 'bytes', start }), {
      postFilter: permitAll,
    });
    const reader = stream.getReader({ mode: 'byob' });
    await reader.read(new Uint8Array(8));
    expect(await reader.read(new Uint8Array(8))).toMatchObject({ done: true });
  });
});

class Page {
  #items = [1, 2];
  total = 2;
  nextCursor = 'after-2';
  closed = false;
  get items() {
    return this.#items;
  }
  limit() {
    return this;
  }
  async toArray() {
    return this.#items;
  }
  async next() {
    return new Page();
  }
  forEach(callback) {
    this.#items.forEach(callback);
  }
  close() {
    this.closed = true;
  }
  async *[Symbol.asyncIterator]() {
    yield* this.#items;
  }
}

describe('a promised page', () => {
  it.each(['preAuthorize', 'whileAuthorized'])('keeps its members under %s', async (check) => {
    const live = liveAuthentication(alice);
    const page = await promised(new Page(), { [check]: permitAll }, live);
    const next = await page.next();
    expect([page.total, page.nextCursor, page instanceof Page, page.limit() === page]).toEqual([
      2,
      'after-2',
      true,
      true,
    ]);
    expect([await page.toArray(), await toArray(page)]).toEqual(Array(2).fill([1, 2]));
    live.revoke();
    await expect(page.toArray()).rejects.toMatchObject(revoked);
    await expect(toArray(next)).rejects.toMatchObject(revoked);
  });

  it("asks whileAuthorized before a method's answer, and refuses a callback", async () => {
    const { recheck, rules } = watched();
    const page = await promised(new Page(), rules);
    recheck.next(false);
    await expect(page.toArray()).rejects.toMatchObject({ status: 403 });
    expect(() => page.forEach(vi.fn())).toThrow(misuse(/callback/));
  });

  it('shows under a filter nothing that could hold an element', async () => {
    const original = new Page();
    const page = await promised(original, { postFilter: isEven });
    expect([{ ...page }, await toArray(page)]).toEqual([{ total: 2, closed: false }, [2]]);
    for (const use of [() => page.items, () => page.nextCursor, page.toArray, page.next]) {
      expect(use).toThrow(misuse(/no rule has judged/));
    }
    page.close();
    expect(original.closed).toBe(true);
  });

  it('runs as its owner, whoever reads', async () => {
    const names = {
      async *[Symbol.asyncIterator]() {
        yield currentAuthentication().name;
      },
    };
    const page = await promised(names, { preAuthorize: permitAll });
    expect(await runWith(bob, () => toArray(page))).toEqual(['alice']);
  });
});

it("ends the stream that a library's own kind of Promise gives", async () => {
  const [live, emitter] = [liveAuthentication(alice), new EventEmitter()];
  const request = { id: 7, then: (resolve) => resolve(on(emitter, 'x')) };
  const guarded = runWith(live, secureObject({ open: () => request }, { open: permitAll }).open);
  const events = await Promise.resolve(guarded);
  live.revoke();
  await expect(events.next()).rejects.toMatchObject(revoked);
  expect([guarded.id, emitter.eventNames()]).toEqual([7, []]);
});

describe('a result that does not reach the caller', () => {
  it.each([
    ['a revocation', ({ live }) => live.revoke()],
    ['a denial', ({ recheck }) => recheck.next(false)],
  ])('is closed after %s while the body opens it', async (_, end) => {
    const [live, { recheck, rules }, opened] = [liveAuthentication(alice), watched(), deferred()];
    const result = promised(opened.promise, rules, live);
    end({ live, recheck });
    await expect(result).rejects.toMatchObject({ name: 'AccessDeniedError' });
    const file = createReadStream(here);
    opened.resolve(file);
    await once(file, 'close');
    expect(file.bytesRead).toBe(0);
  });

  it('is closed if it was held for a recheck that denied', async () => {
    const [recheck, opened, answer] = [new BehaviorSubject(1), deferred(), deferred()];
    const rule = vi.fn(() => answer.promise).mockReturnValueOnce(true);
    const result = promised(opened.promise, {
      whileAuthorized: { rule, recheck, onDenied: () => 0 },
    });
    recheck.next(2);
    const stream = new PassThrough();
    opened.resolve(stream);
    await settle();
    answer.resolve(false);
    expect([await result, stream.destroyed]).toEqual([0, true]);
  });

  it('is closed if it is of the wrong kind', async () => {
    const stream = new PassThrough();
    const { errors } = await kinds[0].run(rx.secure(() => stream, { preAuthorize: permitAll })());
    expect([errors, stream.destroyed]).toEqual([[misuse(/secured as returning/)], true]);
  });

  it('is closed if the body itself revokes', async () => {
    const [live, stream] = [liveAuthentication(alice), new PassThrough()];
    const open = ix.secure(() => (live.revoke(), stream), { preAuthorize: permitAll });
    await expect(toArray(runWith(live, open))).rejects.toMatchObject(revoked);
    expect(stream.destroyed).toBe(true);
  });
});

it('warns once that whileAuthorized cannot watch a stream inside a result', async () => {
  const warnings = captureWarnings();
  const find = secure(async (value) => value, { whileAuthorized: permitAll });
  await find({ total: 1 });
  expect(warnings).toEqual([]);
  await Promise.all([find({ items: new PassThrough() }), find(new EventEmitter())]);
  expect(warnings).toMatchObject([{ message: expect.stringMatching(/covers the call/) }]);
});

describe("a plain function's Node stream", () => {
  const open = ix.secure(() => Readable.from(['a']), { preAuthorize: permitAll });

  it.each(['pipe', 'getReader', 'pause', 'setEncoding'])('names the fix for %s', (method) => {
    expect(() => open()[method](new PassThrough())).toThrow(misuse(/async.*pipeline/));
  });

  it('goes into a pipeline', async () => {
    const sink = new PassThrough();
    await pipeline(open(), sink);
    expect(String(sink.read())).toBe('a');
  });
});

it.each([
  [() => delay(100, true), { code: 'ENOENT' }],
  [denyAll, { status: 401 }],
])('does not crash on a stream argument that fails before the body runs', async (rule, error) => {
  const save = secure(async (input) => once(input, 'end'), { preAuthorize: rule });
  const input = createReadStream(missing);
  await expect(save(input)).rejects.toMatchObject(error);
  await vi.waitFor(() => expect(input.closed).toBe(true));
});

it('lets no element out through what a closing method returns', async () => {
  const cursor = {
    async *[Symbol.asyncIterator]() {
      yield* [1, 2];
    },
    close: async () => [1, 2],
    destroy: () => cursor,
  };
  const guarded = await secure(async () => cursor, { postFilter: isEven })();
  expect([await guarded.close(), guarded.destroy() === guarded]).toEqual([undefined, true]);
});
