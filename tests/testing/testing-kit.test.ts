import { setTimeout as sleep } from 'node:timers/promises';
import { TestScheduler } from 'rxjs/testing';
import {
  AccessDeniedError,
  bulkByKey,
  ConfigurationError,
  currentAuthentication,
  denyAll,
  hasRole,
} from 'stream-authz';
import { postFilter, preAuthorize } from 'stream-authz/ix';
import {
  assertMarbles,
  checkBulkFunction,
  marbleTest,
  mockUser,
  scriptedAuthorizer,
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
