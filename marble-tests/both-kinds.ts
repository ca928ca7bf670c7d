// Runs one set of marbles on an Observable and on an async iterable.
import { map as ixMap } from 'ix/asynciterable/operators';
import { map } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import * as ix from 'stream-authz/ix';
import * as rxjs from 'stream-authz/rxjs';
import { assertMarbles, marbleTest, type MarbleHelpers } from 'stream-authz/testing';
import { describe, it } from 'vitest';

type Marbles = Pick<MarbleHelpers, 'cold' | 'hot' | 'expectStream' | 'expectSubscriptions'>;

/**
 * What a spec gets: marbles, and the operators of its kind of stream. The two kinds have the same
 * signatures but for the stream's type, so the compiler checks a spec as the one for Observables.
 */
export interface Helpers extends Marbles, Omit<typeof rxjs, 'fanOut'> {
  readonly map: typeof map;
  /** A hot Observable under both kinds, for `recheck` and for what a test does at a frame. */
  readonly signals: MarbleHelpers['hot'];
}

/** Declares a test, or one for each kind of stream. */
export type Spec = (title: string, body: (helpers: Helpers) => void) => void;

/** A spec for Observables, on RxJS's own TestScheduler. */
export const pushSpec: Spec = (title, body) => {
  it(title, () => {
    new TestScheduler(assertMarbles).run((helpers) => {
      // RxJS declares its own types for the same marbles.
      const marbles = { ...helpers, expectStream: helpers.expectObservable } as unknown as Marbles;
      body({ ...marbles, ...rxjs, map, signals: marbles.hot });
    });
  });
};

/** A spec for Observables that may use Promises. */
export const promisePushSpec: Spec = (title, body) => {
  it(title, () =>
    marbleTest((marbles) => {
      body({ ...marbles, ...rxjs, map, signals: marbles.hot });
    }),
  );
};

/** A spec for async iterables. */
export const pullSpec: Spec = (title, body) => {
  it(title, () =>
    marbleTest((marbles) => {
      const sources = { cold: marbles.coldIterable, hot: marbles.hotIterable };
      const helpers = { ...marbles, ...sources, ...ix, map: ixMap, signals: marbles.hot };
      body(helpers as unknown as Helpers);
    }),
  );
};

const withPull =
  (push: Spec): Spec =>
  (title, body) => {
    describe(title, () => {
      push('rxjs', body);
      pullSpec('ix', body);
    });
  };

/** One set of marbles, which must hold for an Observable and for an async iterable. */
export const spec = withPull(pushSpec);

/** The same for a spec that uses Promises, which TestScheduler cannot wait for. */
export const promiseSpec = withPull(promisePushSpec);

export const denied = { name: 'AccessDeniedError' };
export const failure = (code: string) => ({ name: 'AuthorizationFailedError', code });

/** Batches for a marble line: `batchesOf({ x: 'ab' })` is `{ x: ['a', 'b'] }`. */
export const batchesOf = (batches: Record<string, string>): Record<string, string[]> =>
  Object.fromEntries(Object.entries(batches).map(([key, text]) => [key, text.split('')]));

/** Resolves after so many frames. */
export const after = <T>(frames: number, value: T): Promise<T> =>
  new Promise((resolve) => setTimeout(resolve, frames, value));
