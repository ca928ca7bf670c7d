import * as ix from 'stream-authz/ix';
import * as rxjs from 'stream-authz/rxjs';
import { assertMarbles, marbleTest } from 'stream-authz/testing';
import { TestScheduler } from 'rxjs/testing';
import { describe, it } from 'vitest';

export const denied = { name: 'AccessDeniedError' };
export const failure = (code) => ({ name: 'AuthorizationFailedError', code });

/** Batches for a marble line: `batchesOf({ x: 'ab' })` is `{ x: ['a', 'b'] }`. */
export const batchesOf = (batches) =>
  Object.fromEntries(Object.entries(batches).map(([key, text]) => [key, String(text).split('')]));

/** A spec for Observables, on RxJS's own TestScheduler. */
export function pushSpec(title, body) {
  it(title, () => {
    new TestScheduler(assertMarbles).run((helpers) => {
      body({ ...helpers, ...rxjs, signals: helpers.hot, expectStream: helpers.expectObservable });
    });
  });
}

/** One set of marbles, which must hold for an Observable and for an async iterable. */
export function spec(title, body) {
  describe(title, () => {
    pushSpec('rxjs', body);
    it('ix', () =>
      marbleTest((helpers) => {
        const { coldIterable, hotIterable, hot } = helpers;
        body({ ...helpers, ...ix, cold: coldIterable, hot: hotIterable, signals: hot });
      }));
  });
}
