import { spawn } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { PubSub, withFilter } from 'graphql-subscriptions';
import { concat, defer, from, toArray } from 'ix/asynciterable';
import { map, memoize } from 'ix/asynciterable/operators';
import { BehaviorSubject, from as rxFrom, Subject } from 'rxjs';
import { denyAll, permitAll, runWith } from 'stream-authz';
import { postFilter, preAuthorize, secure, whileAuthorized } from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, vi } from 'vitest';
import { captureWarnings, deferred, isEven, kinds, misuse, settle } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const [push, { run, source }] = kinds;
const here = new URL(import.meta.url);
const deny = (stream) => run(preAuthorize(denyAll)(stream));

describe('readline', () => {
  it('loses no line while the rule is asked', async () => {
    const lines = createInterface({ input: createReadStream(here) });
    const granted = once(lines, 'close').then(() => true);
    expect(await toArray(preAuthorize(() => granted)(lines))).toEqual(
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
    for await (const line of postFilter(permitAll)(file.readLines())) if (line) break;
    await deny(createInterface({ input }));
    await vi.waitFor(() => expect([file.fd, input.destroyed]).toEqual([-1, true]));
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

  it.each(['close', 'destroy', 'cancel', 'unsubscribe', Symbol.asyncDispose, Symbol.dispose])(
    'is closed once through %s, unread or idle',
    async (key) => {
      const close = vi.fn();
      await deny(idle({ [key]: close }));
      await (await run(postFilter(permitAll)(idle({ [key]: close })))).cancel();
      expect(close).toHaveBeenCalledTimes(2);
    },
  );

  it('has its request aborted', async () => {
    const controller = new AbortController();
    await deny(idle({ controller }));
    expect(controller.signal.aborted).toBe(true);
  });

  it('is not closed a second time after its iterator has done so', async () => {
    const close = vi.fn();
    const cursor = {
      close,
      async *[Symbol.asyncIterator]() {
        try {
          yield* [1, 2];
        } finally {
          close();
        }
      },
    };
    for await (const value of postFilter(permitAll)(cursor)) if (value) break;
    await settle();
    expect(close).toHaveBeenCalledOnce();
  });

  it.each(['publish', 'push', 'send', 'emit'])(
    'is a channel, and stays open, if it has %s',
    async (key) => {
      const close = vi.fn();
      await deny(idle({ close, [key]: vi.fn() }));
      expect(close).not.toHaveBeenCalled();
    },
  );

  it('stays open for one user when another is denied or leaves', async () => {
    const close = vi.fn();
    const feed = idle({ close });
    const first = await run(postFilter(permitAll)(feed));
    await deny(feed);
    await deny(from(feed));
    await first.cancel();
    expect(close).not.toHaveBeenCalled();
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

describe('Ix', () => {
  it('frees each input of a chain on a denial', async () => {
    const inputs = [new PassThrough(), new PassThrough()];
    await deny(concat(...inputs).pipe(map(String)));
    expect(inputs.map(({ destroyed }) => destroyed)).toEqual([true, true]);
  });

  it('frees the inputs that it had not come to', async () => {
    const later = new PassThrough();
    for await (const value of postFilter(permitAll)(concat(from([1, 2]), later))) if (value) break;
    expect(later.destroyed).toBe(true);
  });

  it('frees the idle source of a defer at each pause', async () => {
    const [emitter, recheck, counts] = [new EventEmitter(), new BehaviorSubject(true), []];
    const events = defer(() => on(emitter, 'x')).pipe(map(String));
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
    ['a stream under Ix', (once) => from(Readable.from(once))],
    ['the same iterator', (once) => ({ [Symbol.asyncIterator]: () => once })],
    [
      'readline',
      (once) => createInterface({ input: Readable.from(from(once).pipe(map((n) => `${n}\n`))) }),
    ],
  ])('fails on a generator behind %s', async (_, wrap) => {
    const secured = (stream, rule, options) =>
      secure(() => stream, { postFilter: permitAll, whileAuthorized: { rule, ...options } })();
    for (const guard of [directly, secured]) {
      await expect(afterPause(guard, wrap(count()))).rejects.toEqual(misuse(/only once/));
    }
  });

  it('reads a queue that is empty when it resumes, and warns, since a used-up generator looks the same', async () => {
    const [warnings, waiting] = [captureWarnings(), [1]];
    const queue = {
      async *[Symbol.asyncIterator]() {
        yield* waiting.splice(0);
      },
    };
    expect(await afterPause(directly, queue)).toEqual([]);
    const once = count();
    const wrapper = {
      async *[Symbol.asyncIterator]() {
        yield* once;
      },
    };
    await afterPause(directly, wrapper);
    expect(warnings).toMatchObject(Array(2).fill({ message: expect.stringMatching(/only once/) }));
  });

  it('reads what starts afresh, even if nothing is left', async () => {
    const rest = [[1], []];
    expect(await afterPause(directly, defer(count))).toEqual([1, 2, 3]);
    expect(await afterPause(directly, { [Symbol.asyncIterator]: count })).toEqual([1, 2, 3]);
    expect(
      await afterPause(
        directly,
        defer(() => from(rest.shift())),
      ),
    ).toEqual([]);
  });

  it.each([
    ["warns of RxJS's from(generator)", () => rxFrom(count()), 1],
    ['says nothing of a Subject that has completed', () => new BehaviorSubject(1), 0],
  ])('%s', async (_, make, expected) => {
    const [warnings, recheck, input] = [captureWarnings(), new Subject(), make()];
    let granted = true;
    const guarded = rx.whileAuthorized(() => granted, { recheck, whenDenied: 'pause' })(input);
    const result = push.consume(guarded, () => recheck.next((granted = false)));
    await settle();
    input.complete?.();
    recheck.next((granted = true));
    await settle();
    expect([result.values, result.completed, warnings.length]).toEqual([[1], 1, expected]);
  });
});
