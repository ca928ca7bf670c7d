import { EventEmitter, getEventListeners, on } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { AsyncIterableX, from, interval, toArray } from 'ix/asynciterable';
import { map, retry, withAbort } from 'ix/asynciterable/operators';
import { BehaviorSubject } from 'rxjs';
import { anyOf, bulk, denyAll, permitAll } from 'stream-authz';
import { postAuthorize, postFilter, preAuthorize, whileAuthorized } from 'stream-authz/ix';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  ended,
  isEven,
  kinds,
  misuse,
  range,
  settle,
  useVirtualTime,
} from '../../support/kinds.js';

const [, { run, source }] = kinds;
const evens = bulk(async (values) => values.map(isEven));
const done = { done: true, value: undefined };
const boom = new Error('boom');
const iterate = (iterable) => iterable[Symbol.asyncIterator]();
useVirtualTime();

function counter() {
  const state = { read: 0, closed: false };
  const generate = async function* () {
    try {
      for (;;) yield state.read++;
    } finally {
      state.closed = true;
    }
  };
  return Object.assign(state, { stream: generate() });
}

describe('sources', () => {
  it.each([
    ['a Node Readable', () => Readable.from(range(5))],
    ['a web ReadableStream', () => ReadableStream.from(range(5))],
    ['an Ix iterable', () => from(range(5))],
  ])('filters %s', async (_, make) => {
    const guarded = postFilter(evens)(make());
    expect(guarded).toBeInstanceOf(AsyncIterableX);
    expect(await toArray(guarded)).toEqual([0, 2, 4]);
  });

  it("works inside Ix's pipe", async () => {
    const piped = from(range(5)).pipe(preAuthorize(permitAll), postFilter(evens), map(String));
    expect(await toArray(piped)).toEqual(['0', '2', '4']);
  });

  it("starts afresh under Ix's retry", async () => {
    const backend = scriptedAuthorizer({ allow: isEven, failOn: 1 });
    expect(await toArray(from(range(5)).pipe(postFilter(backend.bulk()), retry(2)))).toEqual([
      0, 2, 4,
    ]);
    expect(backend.calls.map(({ elements }) => elements)).toEqual([range(5), range(5)]);
  });

  it('hands withAbort on to an idle Ix source, and leaves no listener', async () => {
    const controller = new AbortController();
    const result = await run(
      interval(60_000).pipe(postFilter(evens), withAbort(controller.signal)),
    );
    controller.abort(boom);
    await settle();
    expect([result.errors, vi.getTimerCount()]).toEqual([[boom], 0]);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  });

  it('adds one listener to a signal that many streams share', async () => {
    const { signal } = new AbortController();
    const runs = await Promise.all(
      range(20).map(() => run(postFilter(evens, { signal })(source().stream))),
    );
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all(runs.map(({ cancel }) => cancel()));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  it("passes on a web stream's error, and unlocks it", async () => {
    const stream = new ReadableStream({ pull: (controller) => controller.error(boom) });
    expect([(await run(postFilter(evens)(stream))).errors, stream.locked]).toEqual([[boom], false]);
  });

  it('fails on an iterator that breaks the protocol', async () => {
    const broken = { [Symbol.asyncIterator]: () => ({ next: async () => 1 }) };
    expect((await run(postFilter(permitAll)(broken))).errors).toEqual([misuse(/next\(\)/)]);
  });
});

describe('reading ahead', () => {
  it.each([
    ['not at all under a synchronous rule', () => permitAll, 1],
    ['not at all when a bulk rule is never reached', ({ bulk }) => anyOf(permitAll, bulk()), 1],
    ['by the answers in flight', ({ each }) => each, 16],
    ['by one small batch at first', ({ bulk }) => bulk(), 16],
  ])('reads ahead %s', async (_, ruleOf, most) => {
    const input = counter();
    const rule = ruleOf(scriptedAuthorizer({ allow: () => true, latencyMs: 10 }));
    const iterator = iterate(postFilter(rule)(input.stream));
    await settle();
    expect(input.read).toBe(0);
    const first = iterator.next();
    await settle(100);
    expect([await first, input.read]).toEqual([{ done: false, value: 0 }, most]);
    await iterator.return();
    expect(input.closed).toBe(true);
  });

  it.each([
    [16, 16],
    [17, 116],
    [116, 116],
    [117, 616],
  ])('grows to the calls in flight plus one batch: taking %i reads %i', async (taken, most) => {
    const input = counter();
    const { bulk } = scriptedAuthorizer({ allow: () => true, latencyMs: 10 });
    const iterator = iterate(postFilter(bulk())(input.stream));
    const steps = Promise.all(range(taken).map(() => iterator.next()));
    await settle(100);
    expect([(await steps).at(-1), input.read]).toEqual([{ done: false, value: taken - 1 }, most]);
    await iterator.return();
  });

  it('never fails at maxPending: it reads less', async () => {
    const guarded = postFilter(evens, { maxPending: 3 })(from(range(10)));
    expect(await run(guarded)).toMatchObject(ended([0, 2, 4, 6, 8]));
  });

  it('answers overlapping next() calls in order', async () => {
    const iterator = iterate(postFilter(evens)(from(range(5))));
    const steps = await Promise.all(range(5).map(() => iterator.next()));
    expect(steps).toEqual([...[0, 2, 4].map((value) => ({ done: false, value })), done, done]);
  });

  it('gives an error to one of the overlapping calls', async () => {
    const iterator = iterate(postAuthorize(isEven)(from(range(5))));
    const steps = await Promise.allSettled(range(3).map(() => iterator.next()));
    expect(steps).toMatchObject([
      { value: { value: 0 } },
      { reason: { status: 401 } },
      { value: done },
    ]);
  });
});

describe('closing', () => {
  const idleSources = {
    'a Node Readable'() {
      const stream = new PassThrough();
      return [stream, () => stream.destroyed];
    },
    'a web ReadableStream'() {
      const cancel = vi.fn();
      const stream = new ReadableStream({ cancel });
      return [stream, () => cancel.mock.calls.length === 1 && !stream.locked];
    },
    'events.on'() {
      const emitter = new EventEmitter();
      return [on(emitter, 'event'), () => emitter.listenerCount('event') === 0];
    },
  };

  describe.each(Object.entries(idleSources))('%s', (_, make) => {
    const twice = (stream) => postFilter(evens)(postFilter(evens)(stream));

    it('is freed by return() while next() waits', async () => {
      const [stream, freed] = make();
      const iterator = iterate(twice(stream));
      const waiting = iterator.next();
      await settle();
      expect([await iterator.return(), await waiting, freed()]).toEqual([done, done, true]);
    });

    it('is freed by return() before the first next()', async () => {
      const [stream, freed] = make();
      const iterator = iterate(twice(stream));
      expect([await iterator.return(), await iterator.next(), freed()]).toEqual([done, done, true]);
    });

    it('is freed by a denial', async () => {
      const [stream, freed] = make();
      expect([(await run(preAuthorize(denyAll)(stream))).errors.length, freed()]).toEqual([
        1,
        true,
      ]);
    });
  });

  it('settles return() though a generator is stuck in an await', async () => {
    const stuck = async function* () {
      yield await new Promise(() => undefined);
    };
    const iterator = iterate(postFilter(evens)(stuck()));
    const waiting = iterator.next();
    expect([await iterator.return(), await waiting]).toEqual([done, done]);
  });

  it('has closed a busy generator by the time break ends', async () => {
    const input = counter();
    for await (const value of postFilter(evens)(input.stream)) if (value > 300) break;
    expect(input.closed).toBe(true);
  });

  const closingWith = (close) => ({
    [Symbol.asyncIterator]: () => ({
      next: async () => ({ done: false, value: 1 }),
      return: close,
    }),
  });
  const throwBoom = () => {
    throw boom;
  };

  it("rejects return() with the source's own failure", async () => {
    const iterator = iterate(postFilter(permitAll)(closingWith(throwBoom)));
    await iterator.next();
    await expect(iterator.return()).rejects.toBe(boom);
    expect(await iterator.next()).toEqual(done);
  });

  it('lets a denial outrank a failed clean-up, which becomes a warning', async () => {
    const warnings = captureWarnings();
    const { errors } = await run(postAuthorize(denyAll)(closingWith(throwBoom)));
    expect([errors, warnings]).toMatchObject([[{ status: 401 }], [{ cause: boom }]]);
  });

  it("gives a source's hanging return() 100 ms", async () => {
    const iterator = iterate(
      postFilter(permitAll)(closingWith(() => new Promise(() => undefined))),
    );
    await iterator.next();
    const returned = vi.fn();
    void iterator.return().then(returned);
    await settle(99);
    expect(returned).not.toHaveBeenCalled();
    await settle(1);
    expect(returned).toHaveBeenCalledWith(done);
  });
});

it.each(['resolve', 'reject'])(
  'ignores a read that a paused source %ss after the next grant',
  async (ending) => {
    const [recheck, reads] = [new BehaviorSubject(true), []];
    const stubborn = {
      [Symbol.asyncIterator]: () => ({ next: () => reads[reads.push(deferred()) - 1].promise }),
    };
    const result = await run(
      whileAuthorized(() => recheck.value, { recheck, whenDenied: 'pause' })(stubborn),
    );
    recheck.next(false);
    recheck.next(true);
    reads[0][ending]({ done: false, value: 'read while denied' });
    await settle();
    expect([result.values, result.errors, reads.length]).toEqual([[], [], 2]);
    await result.cancel();
  },
);

describe('throw()', () => {
  it('closes a source that has no throw of its own', async () => {
    const input = source();
    const iterator = iterate(postFilter(permitAll)(input.stream));
    const first = iterator.next();
    input.emit(1);
    await first;
    await expect(iterator.throw(boom)).rejects.toBe(boom);
    expect(input.closed).toBe(1);
  });

  it('waits its turn, and outranks what was read ahead', async () => {
    const iterator = iterate(postFilter(evens)(counter().stream));
    const steps = await Promise.allSettled([
      iterator.next(),
      iterator.throw(boom),
      iterator.next(),
      iterator.throw('late'),
    ]);
    expect(steps).toMatchObject([
      { value: { value: 0 } },
      { reason: boom },
      { value: done },
      { reason: 'late' },
    ]);
  });
});

it('leaves an unread generator whole for a later grant', async () => {
  const input = counter();
  await run(preAuthorize(denyAll)(input.stream));
  expect(await input.stream.next()).toEqual({ done: false, value: 0 });
});
