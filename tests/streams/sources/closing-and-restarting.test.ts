import { spawn } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { PubSub, withFilter } from 'graphql-subscriptions';
import { defer, from, toArray } from 'ix/asynciterable';
import { map, memoize } from 'ix/asynciterable/operators';
import { BehaviorSubject, defer as rxDefer, from as rxFrom, Subject, timer, zip } from 'rxjs';
import { denyAll, permitAll, runWith } from 'stream-authz';
import { ndjson, sse } from 'stream-authz/http';
import {
  filterFields,
  liveView,
  postFilter,
  preAuthorize,
  secure,
  whileAuthorized,
  withAuthentication,
} from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, vi } from 'vitest';
import {
  deferred,
  ended,
  isEven,
  kinds,
  misuse,
  range,
  settle,
  useVirtualTime,
} from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const [push, { run, source }] = kinds;
const here = new URL(import.meta.url);
const CLOSE = { close: true };
const deny = (stream, options = CLOSE) => run(preAuthorize(denyAll, options)(stream));

describe('readline', () => {
  it('loses no line while the rule is asked', async () => {
    const lines = createInterface({ input: createReadStream(here) });
    const granted = once(lines, 'close').then(() => true);
    expect(await toArray(preAuthorize(() => granted, CLOSE)(lines))).toEqual(
      readFileSync(here, 'utf8').trimEnd().split('\n'),
    );
  });

  it.each([here, new URL('no-such-file', here)])('closes its file on a denial', async (path) => {
    const input = createReadStream(path);
    await deny(createInterface({ input }));
    await vi.waitFor(() => expect(input.closed).toBe(true));
  });

  it("closes a FileHandle's lines, and a decompressed file's", async () => {
    const [file, input] = [await open(here), new PassThrough()];
    for await (const line of postFilter(permitAll, CLOSE)(file.readLines())) if (line) break;
    await deny(createInterface({ input }));
    await vi.waitFor(() => expect([file.fd, input.destroyed]).toEqual([-1, true]));
  });

  it('stays open under close: false', async () => {
    const [input, closed] = [new PassThrough(), vi.fn()];
    await deny(createInterface({ input }).on('close', closed), { close: false });
    expect([input.destroyed, closed.mock.calls]).toEqual([false, []]);
  });

  it('leaves a socket open, for the refusal', async () => {
    const input = new Socket();
    await deny(createInterface({ input }));
    expect(input.destroyed).toBe(false);
  });
});

it("keeps a child process's output while the rule is asked", async () => {
  const child = spawn(process.execPath, ['-p', '"hi"']);
  const granted = once(child, 'exit')
    .then(() => settle())
    .then(() => true);
  expect(String(await toArray(preAuthorize(() => granted)(child.stdout)))).toBe('hi\n');
});

describe('an iterable of no known kind', () => {
  const idle = (members) => ({
    async *[Symbol.asyncIterator]() {
      yield await new Promise(() => undefined);
    },
    ...members,
  });

  const CLOSING = [
    'close',
    'destroy',
    'cancel',
    'unsubscribe',
    Symbol.asyncDispose,
    Symbol.dispose,
  ];

  it.each(CLOSING)('needs the option close if it has %s, whatever else it has', (key) => {
    const feed = idle({ [key]: vi.fn(), publish: vi.fn() });
    const uses = [
      postFilter(permitAll),
      preAuthorize(denyAll),
      filterFields({ id: true }),
      liveView(permitAll, { key: String }),
      withAuthentication(alice),
      sse,
      ndjson,
    ];
    for (const use of uses) expect(() => use(feed)).toThrow(misuse(/close: true.*close: false/));
    expect(feed[key]).not.toHaveBeenCalled();
  });

  it.each(CLOSING)('is closed once through %s, unread or idle', async (key) => {
    const close = vi.fn();
    await deny(idle({ [key]: close }));
    await (await run(postFilter(permitAll, CLOSE)(idle({ [key]: close })))).cancel();
    expect(close).toHaveBeenCalledTimes(2);
  });

  it('has its request aborted', async () => {
    const controller = new AbortController();
    await deny(idle({ controller }));
    expect(controller.signal.aborted).toBe(true);
  });

  it.each([
    ['completes', () => undefined],
    ['fails', () => Promise.reject(new Error('broken'))],
    ['is left', () => new Promise(() => undefined)],
  ])('is closed once when it %s, though its iterator does not close it', async (_, ending) => {
    const cursor = {
      close: vi.fn(),
      async *[Symbol.asyncIterator]() {
        yield 1;
        await ending();
      },
    };
    await (await run(postFilter(permitAll, CLOSE)(cursor))).cancel();
    await settle();
    expect(cursor.close).toHaveBeenCalledOnce();
  });

  it('is not closed a second time if it says that it is closed', async () => {
    const cursor = {
      closed: false,
      close: vi.fn(() => (cursor.closed = true)),
      async *[Symbol.asyncIterator]() {
        try {
          yield* [1, 2];
        } finally {
          this.close();
        }
      },
    };
    for await (const value of postFilter(permitAll, CLOSE)(cursor)) if (value) break;
    await settle();
    expect(cursor.close).toHaveBeenCalledOnce();
  });

  it('goes on for one user under close: false, when others are denied or leave', async () => {
    const [input, shared] = [source(), { close: false }];
    const feed = { ...input.stream, close: vi.fn() };
    const first = await run(postFilter(permitAll, shared)(feed));
    await first.cancel();
    const second = await run(withAuthentication(bob, shared)(feed));
    await deny(feed, shared);
    await (await ndjson(feed, shared)).body.cancel();
    input.emit(1);
    await settle();
    expect([second.values, feed.close.mock.calls]).toEqual([[1], []]);
    await second.cancel();
  });

  it('is closed by a response under close: true, even one whose client has gone', async () => {
    const [first, second] = [idle({ close: vi.fn() }), idle({ close: vi.fn() })];
    await (await sse(first, CLOSE)).body.cancel();
    await sse(Promise.resolve(second), { close: true, signal: AbortSignal.abort() });
    await settle();
    expect([first.close.mock.calls, second.close.mock.calls]).toEqual([[[]], [[]]]);
  });

  it('stays open as a recheck', async () => {
    const close = vi.fn();
    await (
      await run(whileAuthorized(permitAll, { recheck: idle({ close }) })(source().stream))
    ).cancel();
    await settle();
    expect(close).not.toHaveBeenCalled();
  });

  it("gives an emitter's early error to the reader", async () => {
    const [emitter, grant, boom] = [new EventEmitter(), deferred(), new Error('boom')];
    emitter[Symbol.asyncIterator] = () => on(emitter, 'row');
    const result = await run(preAuthorize(() => grant.promise)(emitter));
    emitter.emit('error', boom);
    grant.resolve(true);
    await settle();
    expect(result.errors).toEqual([boom]);
  });
});

describe.each([
  ['a Node stream', () => new PassThrough({ objectMode: true })],
  ['a web stream', () => new ReadableStream()],
  ['an iterator', () => on(new EventEmitter(), 'x')],
  ['a guarded iterator', () => postFilter(permitAll)(source().stream)[Symbol.asyncIterator]()],
])('%s', (_, make) => {
  it('is refused to a second reader, whose end does not close it', async () => {
    const stream = make();
    const first = await run(postFilter(permitAll)(stream));
    const second = await run(postFilter(permitAll)(stream));
    await deny(stream);
    expect(second.errors).toEqual([misuse(/second reader/)]);
    expect(first).toMatchObject({ errors: [], completed: 0 });
    await first.cancel();
  });
});

it('takes no close: false for a source that is always closed', () => {
  for (const stream of [new PassThrough(), new ReadableStream(), on(new EventEmitter(), 'x')])
    expect(() => postFilter(permitAll, { close: false })(stream)).toThrow(misuse(/always closed/));
});

describe('Ix', () => {
  it('frees an idle guarded source beneath its operators at each pause', async () => {
    const [emitter, recheck, counts] = [new EventEmitter(), new BehaviorSubject(true), []];
    const events = defer(() => withAuthentication()(on(emitter, 'x'))).pipe(map(String));
    await run(whileAuthorized(() => recheck.value, { recheck, whenDenied: 'pause' })(events));
    for (const granted of [false, true, false]) {
      recheck.next(granted);
      await settle();
      counts.push(emitter.listenerCount('x'));
    }
    expect(counts).toEqual([0, 1, 0]);
  });

  it('leaves what memoize shares to its other readers', async () => {
    const shared = memoize()(Readable.from([1, 2]));
    await deny(shared);
    expect(await toArray(shared)).toEqual([1, 2]);
  });
});

it('closes a started generator that is cancelled before its first guarded read', async () => {
  const closed = vi.fn();
  const rows = (async function* () {
    try {
      yield* [1, 2];
    } finally {
      closed();
    }
  })();
  await rows.next();
  await postFilter(permitAll)(rows).return();
  expect(closed).toHaveBeenCalledOnce();
});

describe("an operator's result", () => {
  it('can be stepped by withFilter', async () => {
    const emitter = new EventEmitter();
    const pubsub = new PubSub({ eventEmitter: emitter });
    const subscribe = withFilter(
      () => postFilter(isEven)(pubsub.asyncIterableIterator('x')),
      (value) => value > 2,
    );
    const iterator = await subscribe();
    const first = iterator.next();
    await settle();
    for (const value of [2, 3, 4]) await pubsub.publish('x', value);
    expect(await first).toEqual({ done: false, value: 4 });
    await iterator.return();
    await settle();
    expect(emitter.eventNames()).toEqual([]);
  });

  it("does not step one user's stream for another", async () => {
    const isMine = (name, { authentication }) => name === authentication.name;
    const shared = postFilter(isMine)(from(['alice', 'alice', 'bob']));
    expect(await runWith(alice, () => shared.next())).toMatchObject({ value: 'alice' });
    await expect(runWith(bob, () => shared.next())).rejects.toEqual(misuse(/another user/));
    await expect(runWith(bob, () => shared.throw(1))).rejects.toEqual(misuse(/another user/));
    expect(await runWith(bob, () => toArray(postFilter(permitAll)(shared)))).toEqual(['bob']);
    expect(await runWith(bob, () => toArray(shared))).toEqual(['bob']);
    expect(await runWith(alice, () => toArray(shared))).toEqual(['alice']);
  });
});

describe("a restart under whenDenied: 'pause'", () => {
  async function* count() {
    yield* [1, 2, 3];
  }
  const directly = (stream, rule, options) => whileAuthorized(rule, options)(stream);

  async function afterPause(guard, stream) {
    const recheck = new BehaviorSubject(true);
    const iterator = guard(stream, () => recheck.value, { recheck, whenDenied: 'pause' })[
      Symbol.asyncIterator
    ]();
    await iterator.next();
    recheck.next(false);
    await settle();
    recheck.next(true);
    return toArray(iterator);
  }

  it.each([
    ["Ix's from", from],
    ['an Ix chain', (once) => from(once).pipe(map(Number))],
    ['an Ix chain over a guard', (once) => from(once).pipe(postFilter(permitAll), map(Number))],
    ['the same iterator', (once) => ({ [Symbol.asyncIterator]: () => once })],
    [
      'another generator',
      (once) => ({
        async *[Symbol.asyncIterator]() {
          yield* once;
        },
      }),
    ],
  ])('fails on a generator behind %s', async (_, wrap) => {
    const secured = (stream, rule, options) =>
      secure(() => stream, { postFilter: permitAll, whileAuthorized: { rule, ...options } })();
    for (const guard of [directly, secured]) {
      await expect(afterPause(guard, wrap(count()))).rejects.toEqual(misuse(/only once/));
    }
  });

  it('refuses a cursor that the pause would close', () => {
    const cursor = { [Symbol.asyncIterator]: count, close: vi.fn() };
    const pause = whileAuthorized(permitAll, { whenDenied: 'pause', close: true });
    expect(() => pause(cursor)).toThrow(misuse(/only once/));
  });

  it('reads what starts afresh', async () => {
    expect(await afterPause(directly, defer(count))).toEqual([1, 2, 3]);
    expect(await afterPause(directly, { [Symbol.asyncIterator]: count })).toEqual([1, 2, 3]);
  });

  it("reads a secured generator's new call, even if nothing is left", async () => {
    const waiting = [1];
    async function* queue() {
      yield* waiting.splice(0);
    }
    const secured = (_, rule, options) =>
      secure(queue, { whileAuthorized: { rule, ...options } })();
    expect(await afterPause(secured, undefined)).toEqual([]);
  });

  describe('in virtual time', () => {
    useVirtualTime();
    async function* slowly() {
      for (const value of range(6)) {
        yield value;
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    }

    /** Pauses after the first element, for `pauseMs`. */
    async function paused(kind, stream, pauseMs, meanwhile = () => undefined) {
      const recheck = new BehaviorSubject(true);
      const options = { recheck, whenDenied: 'pause' };
      const result = await kind.run(kind.whileAuthorized(() => recheck.value, options)(stream), 1);
      recheck.next(false);
      meanwhile();
      await settle(pauseMs);
      recheck.next(true);
      await settle(100);
      return result;
    }

    describe.each([
      ['RxJS', push, rxFrom, rxDefer],
      ['Ix', kinds[1], from, defer],
    ])('%s', (_, kind, fromGenerator, deferGenerator) => {
      it.each([0, 50])('fails on from(generator()) after a pause of %i ms', async (ms) => {
        const { errors, completed } = await paused(kind, fromGenerator(slowly()), ms);
        expect([errors, completed]).toEqual([[misuse(/only once.*defer/)], 0]);
      });

      it.each([0, 50])('reads defer(generator) afresh after a pause of %i ms', async (ms) => {
        expect(await paused(kind, deferGenerator(slowly), ms)).toMatchObject(
          ended([0, ...range(6)]),
        );
      });
    });

    it('fails on a synchronous generator behind an Observable', async () => {
      const stream = zip(rxFrom(range(6).values()), timer(0, 10));
      expect((await paused(push, stream, 50)).errors).toEqual([misuse(/only once/)]);
    });

    it('completes if a Subject has completed during the pause', async () => {
      const input = new BehaviorSubject(1);
      const stream = rx.postFilter(permitAll)(rxDefer(() => input));
      expect(await paused(push, stream, 50, () => input.complete())).toMatchObject(ended([1]));
    });

    it('completes if an async loop gives a Subject its last element', async () => {
      const input = new Subject();
      const result = await paused(push, input, 50);
      input.next(1);
      await Promise.resolve();
      input.complete();
      expect(result).toMatchObject(ended([1]));
    });

    it.each(kinds)('completes if a feed completes later with no element ($name)', async (kind) => {
      const input = kind.source();
      const result = await paused(kind, input.stream, 50);
      input.complete();
      await settle();
      expect(result).toMatchObject(ended([]));
    });
  });
});
