import { EventEmitter, on, once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { defer, toArray } from 'ix/asynciterable';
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
    const echo = await promised(new PassThrough(), watched().rules);
    echo.end('hello');
    expect(String(await echo.toArray())).toBe('hello');
  });

  it("keeps a response's headers, but not under a filter", async () => {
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
      [undefined, undefined, 'body'],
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

  it('ends with an outer caller who passes it on', async () => {
    const [live, own, rules] = [
      liveAuthentication(alice),
      new PassThrough(),
      { preAuthorize: permitAll },
    ];
    const stream = await runWith(
      live,
      secure(async () => promised(own, rules, bob), rules),
    );
    const body = stream.toArray();
    live.revoke();
    await expect(body).rejects.toMatchObject(revoked);
  });

  it('does not take a null fallback for its end', async () => {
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
  it('keeps its members under preAuthorize, until its caller is revoked', async () => {
    const live = liveAuthentication(alice);
    const page = await promised(new Page(), { preAuthorize: permitAll }, live);
    const next = await page.next();
    expect([page.total, page.nextCursor, page instanceof Page, page.limit() === page]).toEqual([
      2,
      'after-2',
      true,
      true,
    ]);
    expect(JSON.stringify(page)).toBe(JSON.stringify(new Page()));
    expect([page.items, await page.toArray(), await toArray(page)]).toEqual(Array(3).fill([1, 2]));
    const underWay = page.toArray();
    live.revoke();
    await expect(underWay).rejects.toMatchObject(revoked);
    expect(() => page.toArray()).toThrow(expect.objectContaining(revoked));
    page.close();
    await expect(toArray(next)).rejects.toMatchObject(revoked);
  });

  it('shows under whileAuthorized only its scalar fields', async () => {
    const page = await promised(new Page(), watched().rules);
    expect([page.total, page.nextCursor, await toArray(page)]).toEqual([2, 'after-2', [1, 2]]);
    for (const use of [() => page.items, page.toArray, page.forEach]) {
      expect(use).toThrow(misuse(/no rule has judged/));
    }
  });

  it.each([
    ['postFilter', isEven],
    ['postAuthorize', permitAll],
    ['filterFields', { id: true }],
  ])('shows no member under %s', async (check, rule) => {
    const page = await promised(Object.assign(new Page(), { lastId: 7 }), { [check]: rule });
    const fields = ['total', 'lastId', 'items', 'nextCursor'].map((key) => () => page[key]);
    for (const use of [...fields, page.toArray, page.next, () => JSON.stringify(page)]) {
      expect(use).toThrow(misuse(/no rule has judged/));
    }
  });

  it('is filtered, and goes into a pipeline though it is an emitter', async () => {
    const cursor = Object.assign(new EventEmitter(), {
      async *[Symbol.asyncIterator]() {
        yield* [1, 2];
      },
    });
    const sink = new PassThrough({ objectMode: true });
    await pipeline(await promised(cursor, { postFilter: isEven }), sink);
    expect(await sink.toArray()).toEqual([2]);
  });

  it('can be closed under a filter, which gives nothing', async () => {
    const original = Object.assign(new Page(), { destroy: vi.fn(() => ['secret']), _rows: [1] });
    const page = await promised(original, { postFilter: isEven });
    expect([await page.destroy(), page._rows]).toEqual([undefined, undefined]);
    expect(original.destroy).toHaveBeenCalledOnce();
  });

  it('runs as its owner, whoever reads', async () => {
    const next = async () => ({ done: false, value: currentAuthentication().name });
    const names = { [Symbol.asyncIterator]: () => ({ next }) };
    const page = await promised(names, { preAuthorize: permitAll });
    const step = await runWith(bob, () => page[Symbol.asyncIterator]().next());
    expect(step.value).toBe('alice');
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

describe.each([
  ['a Node stream', () => Readable.from([1])],
  ['a web stream', () => ReadableStream.from([1])],
  ['a generator', () => new Page()[Symbol.asyncIterator]()],
  ['a cursor', () => new Page()],
])('%s that was given to one caller', (_, make) => {
  it.each(CHECKS)(
    'is refused to a second, and stays whole for the first, under %s',
    async (check) => {
      const [shared, rules] = [make(), { [check]: permitAll }];
      const first = await promised(shared, rules);
      const refusal = misuse(/an earlier caller/);
      for (const user of [bob, alice])
        await expect(promised(shared, rules, user)).rejects.toEqual(refusal);
      await expect(toArray(ix.secure(() => shared, rules)())).rejects.toEqual(refusal);
      await settle();
      for await (const value of first) if (value === 1) return;
      expect.unreachable();
    },
  );
});

it("does not advise defer for a stream whose readers would take each other's elements", async () => {
  const [shared, rules] = [Readable.from([1]), { postFilter: permitAll }];
  await promised(shared, rules);
  await expect(promised(shared, rules, bob)).rejects.toEqual(misuse(/\{ connection \}\.$/));
});

it('serves a shared feed to every caller through defer, and leaves it open', async () => {
  const feed = new Page();
  const open = secure(async () => defer(() => feed), { postFilter: isEven });
  const seen = [await toArray(await open()), await toArray(await open())];
  expect([seen, feed.closed]).toEqual([[[2], [2]], false]);
});

it('leaves open a feed that preFilter reads', async () => {
  const [feed, read] = [new Page(), secure(async (rows) => toArray(rows), { preFilter: isEven })];
  expect([await read(feed), await read(feed), feed.closed]).toEqual([[2], [2], false]);
});

describe('a value under whileAuthorized', () => {
  const find = secure(async (make) => make(), { whileAuthorized: permitAll });
  class Room {
    #events = new BehaviorSubject(1);
    get events() {
      return this.#events.asObservable();
    }
  }

  it.each([
    ['an Observable', () => ({ events: new BehaviorSubject(1) })],
    [
      'a generator, deep inside',
      () => ({ rooms: [{ events: new Page()[Symbol.asyncIterator]() }] }),
    ],
    ['a stream in a Map', () => new Map([['a', new PassThrough()]])],
    ['a stream behind a getter', () => new Room()],
    ['an emitter', () => new EventEmitter()],
    ['an EventTarget', () => ({ socket: new EventTarget() })],
    ['a Response', () => new Response('body')],
    ['a synchronous generator', function* () {}],
    ['a Promise', () => ({ later: Promise.resolve(1) })],
    ['a function', () => ({ listen: () => undefined })],
  ])('is refused if it holds %s', async (_, make) => {
    await expect(find(make)).rejects.toEqual(misuse(/cannot stop.*Return the stream itself/));
  });

  it('is refused if a filtered copy holds a stream', async () => {
    const rules = { whileAuthorized: permitAll, postFilter: permitAll };
    await expect(promised([new Room()], rules)).rejects.toEqual(misuse(/cannot stop/));
  });

  it('is given as it is if it is data, however deep or circular', async () => {
    class User {
      roles = new Set(['a']);
      get self() {
        return new User();
      }
      get unloaded() {
        throw new Error('not loaded');
      }
      greet() {}
    }
    const row = { session: new EventEmitter(), toJSON: () => ({}) };
    let value = {
      at: new Date(),
      bytes: Buffer.of(1),
      user: new User(),
      row,
      error: new Error('x'),
    };
    value.again = value;
    for (let depth = 0; depth < 20_000; depth++) value = { value };
    expect((await find(() => value)) === value).toBe(true);
  });
});

describe("a generator's return value", () => {
  async function* rows() {
    yield { id: 1 };
    return 'secret';
  }

  it.each([
    ['postFilter', permitAll],
    ['postAuthorize', permitAll],
    ['filterFields', { id: true }],
    ['whileAuthorized', permitAll],
  ])('is refused under %s, after the elements', async (check, rule) => {
    const streams = [
      ix[check](rule)(rows()),
      secure(rows, { preAuthorize: permitAll, [check]: rule })(),
      await promised(rows(), { [check]: rule }),
    ];
    for (const stream of streams) {
      expect(await stream.next()).toEqual({ done: false, value: { id: 1 } });
      await expect(stream.next()).rejects.toEqual(misuse(/return value.*Yield/));
    }
  });

  it('is passed on under preAuthorize', async () => {
    const stream = secure(rows, { preAuthorize: permitAll })();
    await stream.next();
    expect(await stream.next()).toEqual({ done: true, value: 'secret' });
  });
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
