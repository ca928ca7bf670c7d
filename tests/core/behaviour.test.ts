import { inspect } from 'node:util';
import { EMPTY, Observable, of, throwError } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  bulkByKey,
  deny,
  denyAll,
  not,
  permitAll,
  runWith,
} from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import {
  captureWarnings,
  deferred,
  deniedAfter,
  ended,
  failedAfter,
  forBothKinds,
  heavy,
  isEven,
  range,
  settle,
} from '../support/kinds.js';
import { user } from '../support/users.js';

const boom = new Error('boom');
const throwBoom = () => {
  throw boom;
};

forBothKinds('answers', ({ from, run, postFilter, postAuthorize, preAuthorize }) => {
  it.each([
    ['direct', isEven],
    ['Promise', async (value) => isEven(value)],
    ['Observable', (value) => of(isEven(value), true)],
    ['thenable', (value) => ({ then: (resolve) => [isEven(value), true].map(resolve) })],
    ['deny', (value) => isEven(value) || deny('odd')],
    ['bulk', bulk((values) => values.map(isEven))],
    ['bulk in a Promise', bulk(async (values) => values.map(isEven))],
    ['keys as an array', bulkByKey(Number, (keys) => [...keys.filter(isEven).reverse(), 99])],
    ['keys as a Set', bulkByKey(Number, (keys) => of(new Set(keys.filter(isEven))))],
    [
      'keys as a Map',
      bulkByKey(
        Number,
        () =>
          new Map([
            [0, true],
            [1, false],
            [2, true],
          ]),
      ),
    ],
  ])('filters by a %s answer', async (_, rule) => {
    expect(await run(postFilter(rule)(from([0, 1, 2, 3])))).toMatchObject(ended([0, 2]));
  });

  describe.each(
    [1, 'true', 'false', undefined, null, {}, [true], permitAll, { denied: true }].map((junk) => [
      junk,
    ]),
  )('never takes %o as an answer', (junk) => {
    it.each([
      ['given directly', () => junk],
      ['promised', async () => junk],
      ['under not', not(() => junk)],
      ['under not, promised', not(async () => junk)],
      ['before a grant in anyOf', anyOf(() => junk, permitAll)],
      ['before a grant in anyOf, promised', anyOf(async () => junk, permitAll)],
      ['in a batch', bulk((values) => values.map(() => junk))],
      ['in a Map', bulkByKey(String, ([key]) => new Map([[key, junk]]))],
    ])('%s', async (_, rule) => {
      for (const operator of [postFilter, postAuthorize, preAuthorize]) {
        expect(await run(operator(rule)(from([1])))).toMatchObject(
          failedAfter([], 'MALFORMED_ANSWER'),
        );
      }
    });
  });

  it.each([
    ['an empty Observable', () => EMPTY, /defaultIfEmpty/],
    ['a short reply', bulk(() => [true]), /2 elements and replied with 1/],
    ['a long reply', bulk(() => [true, true, true]), /replied with 3/],
    ['a reply that is no array', bulk(() => ({ length: 2, 0: true, 1: true })), /an object/],
    ['a sparse reply', bulk(() => new Array(2)), /undefined/],
    ['a reply of Promises', bulk((values) => values.map(() => Promise.reject(boom))), /a Promise/],
    [
      'keys of another type',
      bulkByKey(Number, (keys) => keys.map(String)),
      /a string for a number/,
    ],
    [
      'booleans in place of keys',
      bulkByKey(Number, (keys) => keys.map(() => true)),
      /another type/,
    ],
    [
      'rows in place of keys',
      bulkByKey(
        (id) => ({ id }),
        () => [{ id: 1 }],
      ),
      /not one of the keys/,
    ],
    ['a string in place of keys', bulkByKey(String, () => '12'), /a string/],
  ])('fails on %s and says why', async (_, rule, message) => {
    const expected = failedAfter([], 'MALFORMED_ANSWER', {
      message: expect.stringMatching(message),
    });
    expect(await run(postFilter(rule)(from([1, 2])))).toMatchObject(expected);
  });

  it.each([
    ['a throw', (value) => value < 2 || throwBoom()],
    ['a rejection', async (value) => value < 2 || throwBoom()],
    ["an Observable's error", (value) => (value < 2 ? true : throwError(() => boom))],
    [
      'a throwing then',
      (value) => value < 2 || Object.defineProperty({}, 'then', { get: throwBoom }),
    ],
    [
      'a throwing key',
      bulkByKey(
        (value) => (value < 2 ? value : throwBoom()),
        (keys) => keys,
      ),
    ],
    ['an Error in a reply', bulk((values) => values.map((value) => value !== 2 || boom))],
    ['a throwing call', bulk(([value]) => (value < 2 ? [true] : throwBoom()), { maxSize: 1 })],
    [
      'an unreadable reply',
      bulk(([value]) => (value < 2 ? [true] : Object.defineProperty([], 0, { get: throwBoom })), {
        maxSize: 1,
      }),
    ],
  ])('delivers what was granted ahead of %s', async (_, rule) => {
    const expected = failedAfter([0, 1], 'RULE_FAILED', { cause: boom, status: 500 });
    expect(await run(postFilter(rule)(from(range(5))))).toMatchObject(expected);
  });

  it('stops an endless Observable at its first value', async () => {
    let emitted = 0;
    const endless = new Observable((subscriber) => {
      while (!subscriber.closed && emitted++ < 100) subscriber.next(true);
    });
    expect(await run(postFilter(() => endless)(from(['a'])))).toMatchObject(ended(['a']));
    expect(emitted).toBe(1);
  });

  it('does not let a bulk function reorder its input', async () => {
    const sorting = bulk((values) => values.sort().map((value) => value === 1));
    expect(await run(postFilter(sorting)(from([2, 1])))).toMatchObject(
      failedAfter([], 'RULE_FAILED'),
    );
  });

  it('asks once per distinct key, and lets the function change its keys', async () => {
    const asked = [];
    const rule = bulkByKey(
      (word) => word[0],
      (keys) => (asked.push(...keys), keys.sort().splice(0, 1)),
    );
    expect(await run(postFilter(rule)(from(['b1', 'a1', 'b2', 'a2'])))).toMatchObject(
      ended(['a1', 'a2']),
    );
    expect(asked).toEqual(['b', 'a']);
  });

  it('takes any value as an element', async () => {
    const values = [null, undefined, 0, '', false, NaN, [1, 2], []];
    for (const rule of [
      permitAll,
      async () => true,
      bulk((batch) => batch.map(() => true)),
      bulkByKey(
        (value) => value,
        (keys) => keys,
      ),
    ]) {
      expect(await run(postFilter(rule, { each: false })(from(values)))).toMatchObject(
        ended(values),
      );
    }
  });
});

forBothKinds('batches', ({ name, from, run, source, consume, postFilter }) => {
  it('overlaps four calls of 100 by default', async () => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 10 });
    const start = Date.now();
    const result = await run(postFilter(backend.bulk())(from(range(950))), 50);
    expect(result).toMatchObject(ended(range(950).filter(isEven)));
    // An async iterable is read 16 ahead at first, and then one batch.
    const [sizes, times] =
      name === 'ix'
        ? [
            [16, ...Array(9).fill(100), 34],
            [0, 10, 20, 20, 20, 20, 30, 30, 30, 30, 40],
          ]
        : [
            [...Array(9).fill(100), 50],
            [0, 0, 0, 0, 10, 10, 10, 10, 20, 20],
          ];
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual(sizes);
    expect(backend.calls.map(({ time }) => time - start)).toEqual(times);
  });

  it('awaits 16 element-wise answers at once by default', async () => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 10 });
    const result = consume(postFilter(backend.each)(from(range(20))));
    await settle();
    expect(backend.calls).toHaveLength(16);
    await settle(20);
    expect(result).toMatchObject(ended(range(20).filter(isEven)));
  });

  it('keeps batching behind an element-wise async rule', async () => {
    const backend = scriptedAuthorizer({ allow: () => true });
    const rule = allOf(async (value) => isEven(value), backend.bulk());
    expect(await run(postFilter(rule)(from(range(60))))).toMatchObject(
      ended(range(60).filter(isEven)),
    );
    const sizes = backend.calls.map(({ elements }) => elements.length);
    expect(sizes).toEqual(name === 'ix' ? [8, 22] : [30]);
  });

  it('runs no timer while nothing waits', async () => {
    const input = source();
    const result = consume(postFilter(bulk((values) => values.map(isEven)))(input.stream));
    input.emit(2);
    await settle(5);
    expect([result.values, vi.getTimerCount()]).toEqual([[2], 0]);
    await result.cancel();
  });

  heavy('does not overflow the stack behind one slow answer', async () => {
    const slowFirst = (value) => value > 0 || Promise.resolve(true);
    for (const rule of [
      slowFirst,
      allOf(
        slowFirst,
        bulk(() => [true], { maxSize: 1 }),
      ),
    ]) {
      const { values, completed } = await run(
        postFilter(rule, { concurrency: 1 })(from(range(20_000))),
      );
      expect([values.length, completed]).toEqual([20_000, 1]);
    }
  });
});

forBothKinds('endings', ({ from, run, source, consume, postFilter, postAuthorize }) => {
  it("passes a source's error through untouched, after the grants", async () => {
    const input = source();
    const result = consume(postFilter(bulk(async (values) => values.map(isEven)))(input.stream));
    input.emit(0, 1, 2);
    input.error(boom);
    await settle();
    expect(result.values).toEqual([0, 2]);
    expect(result.errors[0]).toBe(boom);
  });

  it.each([
    ['an element-wise call', (ask) => ask],
    ['a bulk call', (ask) => bulk(ask, { maxSize: 1 })],
  ])(
    'cancelling closes the source once, aborts %s and ignores its rejection',
    async (_, ruleOf) => {
      const [input, answer] = [source(), deferred()];
      let signal;
      const rule = ruleOf((_subject, context) => (({ signal } = { ...context }), answer.promise));
      const result = consume(postFilter(rule)(input.stream));
      input.emit(1);
      await settle();
      expect(signal.aborted).toBe(false);
      await result.cancel();
      expect([signal.aborted, input.closed, vi.getTimerCount()]).toEqual([true, 1, 0]);
      answer.reject(boom);
      await settle();
      expect(result).toMatchObject({ values: [], errors: [], completed: 0 });
    },
  );

  it('asks and delivers nothing more once the consumer has left', async () => {
    const [input, second] = [source(), vi.fn(() => true)];
    const first = scriptedAuthorizer({ allow: () => true, latencyMs: [1, 5] });
    const rule = allOf(first.bulk({ maxSize: 2 }), second);
    const result = consume(postFilter(rule)(input.stream), (_, self) => self.cancel());
    input.emit(1, 2, 3, 4);
    await settle(10);
    expect(result.values).toEqual([1]);
    expect(second).toHaveBeenCalledTimes(2);
  });

  it("drops failed elements under onError 'drop', and warns once", async () => {
    const warnings = captureWarnings();
    const rule = (value) => isEven(value) || throwBoom();
    expect(await run(postFilter(rule, { onError: 'drop' })(from(range(5))))).toMatchObject(
      ended([0, 2, 4]),
    );
    expect(warnings).toMatchObject([{ name: 'StreamAuthzWarning', cause: { cause: boom } }]);
  });

  it('denies with 401 for nobody and 403 for a user, naming the rule and the reason', async () => {
    const isOwner = () => deny({ need: 'owner' });
    const guarded = postAuthorize(anyOf(denyAll, isOwner, async () => deny('later')))(from([1]));
    const facts = {
      reason: { need: 'owner' },
      rule: 'anyOf(denyAll, isOwner, <anonymous>)',
      expose: true,
    };
    expect(await run(guarded)).toMatchObject(
      deniedAfter([], { ...facts, status: 401, statusCode: 401 }),
    );
    expect(await runWith(user, () => run(guarded))).toMatchObject(
      deniedAfter([], { ...facts, status: 403 }),
    );
  });

  it('keeps elements out of every message and enumerable field', async () => {
    const secret = 'hunter2';
    const rules = [
      denyAll,
      (value) => value,
      bulk(() => secret),
      bulkByKey(
        () => 1,
        () => [secret],
      ),
      () => Promise.reject(new Error(secret)),
    ];
    for (const rule of rules) {
      const [error] = (await run(postAuthorize(rule)(from([secret])))).errors;
      expect(inspect([error.message, error.stack, { ...error }], { depth: 9 })).not.toContain(
        secret,
      );
    }
  });
});
