import { setTimeout as sleep } from 'node:timers/promises';
import { ignoreElements, interval, merge, NEVER } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import {
  AccessDeniedError,
  bulk,
  bulkByKey,
  cached,
  deny,
  ConfigurationError,
  currentAuthentication,
  denyAll,
  hasRole,
} from 'stream-authz';
import { postFilter, preAuthorize } from 'stream-authz/ix';
import { where } from 'stream-authz/query';
import * as rx from 'stream-authz/rxjs';
import {
  assertMarbles,
  checkBulkFunction,
  marbleTest,
  mockUser,
  scriptedAuthorizer,
  together,
  withMockUser,
} from 'stream-authz/testing';
import { describe, expect, it } from 'vitest';
import { isEven, misuse } from '../support/kinds.js';

it('mocks a user by name, options or value', () => {
  expect(mockUser()).toMatchObject({ name: 'user', authorities: ['ROLE_USER'] });
  expect(mockUser({ authorities: ['read'] }).authorities).toEqual(['read']);
  const ann = mockUser('ann');
  expect(withMockUser(ann, currentAuthentication)).toBe(ann);
  expect(withMockUser({ roles: ['A'] }, currentAuthentication).authorities).toEqual(['ROLE_A']);
});

describe('marbleTest', () => {
  // Deno cannot swap a named import of node:timers/promises, as docs/testing.md says.
  it.skipIf(process.versions.deno)(
    'runs raw timers and Promises in virtual time, and puts the clock back',
    async () => {
      const realSetTimeout = setTimeout;
      await marbleTest(({ coldIterable, expectStream }) => {
        const slow = (value) => sleep(3_600_000, value === 'a');
        expectStream(coldIterable('ab|').pipe(postFilter(slow, { timeoutMs: 1e9 }))).toBe('60m a|');
        expectStream(new Promise((resolve) => setTimeout(resolve, 3, 'p'))).toBe('---(p|)');
      });
      expect([setTimeout === realSetTimeout, Date.now() > 1e12]).toEqual([true, true]);
    },
  );

  it('keeps the identity for a late subscription', () =>
    marbleTest(({ hotIterable, expectStream }) => {
      const guarded = hotIterable('a---b|').pipe(preAuthorize(hasRole('USER')));
      withMockUser('ann', () => expectStream(guarded, '--^').toBe('----b|'));
    }));

  it("emits a cold source's first frame in the frame of a late subscription", () =>
    marbleTest(({ cold, coldIterable, expectStream }) => {
      for (const source of [cold('ab|'), coldIterable('ab|')])
        expectStream(source, '--^').toBe('--ab|');
    }));

  it("records each call's elements, time and abort", async () => {
    const backend = scriptedAuthorizer({ allow: ['a'], latencyMs: [1, 9], promises: true });
    await marbleTest(({ coldIterable, expectStream }) => {
      expectStream(
        coldIterable('-ab-cd').pipe(postFilter(backend.bulk({ maxSize: 2, maxWaitMs: 5 }))),
        '^------!',
      ).toBe('---a');
    });
    expect(backend.calls).toEqual([
      { elements: ['a', 'b'], time: 2, aborted: false },
      { elements: ['c', 'd'], time: 5, aborted: true },
    ]);
  });

  it.each([
    ['a value', ({ cold, expectStream }) => expectStream(cold('a')).toBe('b')],
    ['a frame', ({ cold, expectStream }) => expectStream(cold('a')).toBe('-a')],
    ['an extra element', ({ cold, expectStream }) => expectStream(cold('ab')).toBe('a')],
    ['a missing end', ({ cold, expectStream }) => expectStream(cold('a')).toBe('a|')],
    [
      'a subscription',
      ({ cold, expectSubscriptions }) => expectSubscriptions(cold('a').subscriptions).toBe('^'),
    ],
    ...[undefined, ConfigurationError, { status: 403 }].map((error) => [
      'an error',
      ({ coldIterable, expectStream }) =>
        expectStream(preAuthorize(denyAll)(coldIterable('a'))).toBe('#', {}, error),
    ]),
  ])('fails on %s that differs', async (_, test) => {
    await expect(marbleTest(test)).rejects.toThrow('The marbles differ');
  });

  it('refuses an async callback, whose expectations would come too late', async () => {
    await expect(marbleTest(async () => undefined)).rejects.toEqual(misuse(/async callback/));
  });

  it.each([
    ['a stream with no toBe', ({ cold, expectStream }) => expectStream(cold('a')), /Add \.toBe/],
    [
      'subscriptions with no toBe',
      ({ cold, expectSubscriptions }) => expectSubscriptions(cold('a').subscriptions),
      /Add \.toBe/,
    ],
    [
      'a letter with no value',
      ({ cold, expectStream }) => expectStream(cold('ab', { a: 1 })).toBe('ac', { a: 1 }),
      /no value for b/,
    ],
  ])('refuses %s, which would pass', async (_, test, message) => {
    await expect(marbleTest(test)).rejects.toEqual(misuse(message));
  });

  it('asks for an await when two tests overlap, and lets the first finish', async () => {
    const test = () => marbleTest(({ cold, expectStream }) => expectStream(cold('-a')).toBe('-a'));
    const outcomes = await Promise.allSettled([test(), test()]);
    expect(outcomes.flatMap(({ reason = [] }) => reason)).toEqual([misuse(/Await each/)]);
  });

  it('asks for a window around a stream that repeats for ever', { timeout: 60_000 }, async () => {
    const test = marbleTest(({ expectStream }) => {
      expectStream(interval(1).pipe(ignoreElements())).toBe('');
    });
    await expect(test).rejects.toEqual(misuse(/expectStream\(stream, '\^---!'\)/));
  });
});

it('prints a mismatch as aligned diagrams', () => {
  const test = () =>
    new TestScheduler(assertMarbles).run(({ cold, expectObservable }) => {
      const values = { a: 'a', b: 'b', x: { id: 1 } };
      expectObservable(cold('-(ab)-x 100ms #', values, new Error('boom'))).toBe(
        '-(ab)--x 99ms #',
        values,
        AccessDeniedError,
      );
    });
  expect(test).toThrow(`The marbles differ.
expected: -(ab)--A 99ms #
actual:   -(ab)-A- 99ms #
                ^ frame 6
A = { id: 1 }
expected # = AccessDeniedError
actual # = Error: boom`);
});

const onTestScheduler = (test) => () => new TestScheduler(assertMarbles).run(test);

describe('a failure', () => {
  const refused = new RangeError('connection refused');
  const isShared = () => {
    throw new Error('no database', { cause: refused });
  };
  const test = onTestScheduler(({ cold, expectObservable }) => {
    expectObservable(cold('a').pipe(rx.postFilter(isShared))).toBe('a');
  });

  it("shows the rule's own error, and its causes", () => {
    expect(test).toThrow(`actual # = AuthorizationFailedError: The rule isShared failed.
  caused by Error: no database
  caused by RangeError: connection refused`);
  });

  it("has the stream's error as its cause, for the stack", () => {
    const cause = expect.objectContaining({ code: 'RULE_FAILED' });
    expect(test).toThrow(expect.objectContaining({ cause }));
  });

  it('says where its class goes, if the diagram has a bare #', () => {
    const expecting = (error) =>
      onTestScheduler(({ cold, expectObservable }) => {
        expectObservable(cold('a').pipe(rx.postFilter(isShared))).toBe('#', {}, error);
      });
    expect(expecting(undefined)).toThrow(/third argument of toBe\.$/);
    expect(expecting(AccessDeniedError)).toThrow(/connection refused$/);
  });

  it('is shown though it is its own cause', () => {
    const error = new Error('again');
    error.cause = error;
    expect(
      onTestScheduler(({ cold, expectObservable }) =>
        expectObservable(cold('#', {}, error)).toBe(''),
      ),
    ).toThrow('caused by Error: again');
  });
});

describe('a Promise under TestScheduler', () => {
  const grant = async () => true;
  it.each([
    ['a rule', rx.postFilter(grant)],
    ['a rule for the stream', rx.preAuthorize(grant)],
    ['a bulk function', rx.postFilter(bulk(async (values) => values.map(() => true)))],
    ['a cached rule', rx.postFilter(cached(grant, { key: () => 1, ttlMs: 9, max: 9 }))],
    ['a where', rx.postFilter(where(async () => ({ id: 1 }), { ttlMs: 9 }))],
    ['onDenied', rx.postAuthorize(denyAll, { onDenied: grant })],
    ['a load', rx.liveView(() => true, { key: ({ id }) => id, load: async () => [] })],
  ])('from %s is told to use marbleTest', (_, operator) => {
    const test = onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(cold('a', { a: { id: 1 } }).pipe(operator)).toBe('');
    });
    expect(test).toThrow(/use marbleTest\.$/);
    expect(test).not.toThrow(/timeoutMs/);
  });

  it.each([
    ['a rule', grant],
    ['a bulk function', bulk(async (values) => values.map(() => true))],
    ['a cached rule', cached(grant, { key: () => 1, ttlMs: 9, max: 9 })],
    ['a where', where(async () => ({ id: 1 }), { ttlMs: 9 })],
  ])('from %s does not pass for a denial when the test leaves early', (_, rule) => {
    const test = onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(cold('a', { a: { id: 1 } }).pipe(rx.postFilter(rule)), '^--!').toBe('');
    });
    expect(test).toThrow(misuse(/use marbleTest\.$/));
  });

  it('is not blamed for a timeout under marbleTest', async () => {
    const test = marbleTest(({ cold, expectStream }) => {
      expectStream(cold('a').pipe(rx.postFilter(() => NEVER))).toBe('a');
    });
    await expect(test).rejects.toThrow(/raise timeoutMs\.$/);
  });
});

it.each([false, true])('byKey replies with the allowed keys (promises: %s)', (promises) =>
  marbleTest(({ coldIterable, expectStream }) => {
    const allow = (room) => room === 'lobby' || deny('members only');
    const backend = scriptedAuthorizer({ allow, latencyMs: 2, promises });
    const values = { a: { room: 'lobby' }, b: { room: 'board' } };
    const rule = bulkByKey(({ room }) => room, backend.byKey, { maxWaitMs: 3 });

    expectStream(coldIterable('bab---|', values).pipe(postFilter(rule))).toBe('-----a|', values);
    expectStream(backend.batches).toBe('---x', { x: ['board', 'lobby'] });
  }),
);

it('a script by name asks for a user, unless it lists the visitor', () => {
  const denying = (allow) =>
    onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(cold('a|').pipe(rx.postFilter(scriptedAuthorizer({ allow }).each))).toBe(
        '-|',
      );
    });
  expect(denying({ ann: ['a'] })).toThrow(
    'Use withMockUser or, to test a visitor, add anonymous: []',
  );
  expect(denying({ ann: ['a'], anonymous: [] })).not.toThrow();
  expect(() => withMockUser('ben', denying({ ann: ['a'] }))).not.toThrow();
});

describe('together', () => {
  const values = { x: together('a', 'b'), y: together('b', 'a'), c: 'c' };
  const expecting = (line) =>
    onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(merge(cold('-(ab)'), cold('--c'))).toBe(line, values);
    });

  it('shows an event one frame after a batch', () => {
    expect(expecting('-xc')).not.toThrow();
    expect(expecting('-x-c')).toThrow('frame 2');
    expect(expecting('-yc')).toThrow('frame 1');
  });

  it.each([
    ['postFilter', rx.postFilter((value) => value !== 'b')],
    ['decide', rx.decide((value) => value !== 'b')],
    ['filterFields', rx.filterFields({ id: true })],
  ])("is refused by %s in a source of TestScheduler's", (_, operator) => {
    const test = onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(cold('x', values).pipe(operator)).toBe('x', values);
    });
    expect(test).toThrow('Use marbleTest, or merge two lines.');
  });

  it('works in the sources of marbleTest', () =>
    marbleTest(({ cold, hotIterable, expectStream }) => {
      for (const source of [cold('-xc|', values), hotIterable('-xc|', values)])
        expectStream(source).toBe('-xc|', values);
      expectStream(cold('-x', values)).toBe('-(ab)');
    }));

  it('shows the end one frame after a batch, as the guide does', () =>
    marbleTest(({ cold, expectStream }) => {
      const rule = scriptedAuthorizer({ allow: ['a', 'b'] }).bulk({ maxWaitMs: 1 });
      expectStream(cold('-x-|', values).pipe(rx.postFilter(rule))).toBe('--x|', values);
    }));

  it('is how a mismatch draws a group that would hide an event', () => {
    const test = onTestScheduler(({ cold, expectObservable }) => {
      expectObservable(merge(cold('-(ab)'), cold('--c'))).toBe('-(ab)c');
    });
    expect(test).toThrow(`expected: -(ab)c
actual:   -Ac---
            ^ frame 2
A = together(a, b)`);
  });
});

describe('checkBulkFunction', () => {
  const ids = [1, 2, 3, 4];

  it('accepts sound functions and rules', async () => {
    await expect(checkBulkFunction((values) => values.map(isEven), ids)).resolves.toBeUndefined();
    await expect(
      checkBulkFunction(
        bulkByKey(Number, (keys) => keys.filter(isEven)),
        ids,
      ),
    ).resolves.toBeUndefined();
  });

  it.each([
    [
      'answers in sorted order',
      (values) => values.toSorted().map(isEven),
      /Element 3 is granted alone but denied in reverse/,
    ],
    [
      'looks at its neighbours',
      (values) => values.map(() => values.some(isEven)),
      /Element 0 is denied alone but granted in the given/,
    ],
    [
      'grants only the first of twins',
      (values) => values.map((value, index) => isEven(value) && values.indexOf(value) === index),
      /when repeated/,
    ],
    [
      'drops repeats',
      (values) => [...new Set(values)].map(isEven),
      /8 elements and replied with 4/,
    ],
    ['cannot be told from a sound one', (values) => values.map(() => true), /one that is denied/],
  ])('rejects one that %s', async (_, fn, message) => {
    await expect(checkBulkFunction(fn, ids)).rejects.toThrow(message);
  });
});
