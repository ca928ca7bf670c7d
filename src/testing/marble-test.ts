import { AsyncResource } from 'node:async_hooks';
import type { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { from, materialize, type Observable, type Subscription } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { observableOf } from '../streams/adapters/stream-reader.js';
import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isAsyncIterable, isThenable } from '../foundation/type-checks.js';
import { assertMarbles, type Message } from './assert-marbles.js';
import { MarbleIterable, marbleObservable, type Recorded } from './marble-source.js';
import { inVirtualTime } from './virtual-time.js';

type Values<T> = Readonly<Record<string, T>>;

/** What the callback of `marbleTest` receives. The marble syntax is that of RxJS's run mode. */
export interface MarbleHelpers {
  readonly cold: <T = string>(
    marbles: string,
    values?: Values<T>,
    error?: unknown,
  ) => Observable<T> & Recorded;
  readonly hot: MarbleHelpers['cold'];
  readonly coldIterable: <T = string>(
    marbles: string,
    values?: Values<T>,
    error?: unknown,
  ) => AsyncIterableX<T> & Recorded;
  readonly hotIterable: MarbleHelpers['coldIterable'];
  /** Reads a stream without delay, from the `^` of `window` until its `!`. */
  readonly expectStream: (
    stream: Observable<unknown> | AsyncIterable<unknown> | PromiseLike<unknown>,
    window?: string,
  ) => { toBe(marbles: string, values?: Values<unknown>, error?: unknown): void };
  readonly expectSubscriptions: (subscriptions: Recorded['subscriptions']) => {
    toBe(windows: string | readonly string[]): void;
  };
}

// RxJS's parsers count one millisecond a frame only inside `run`.
const inRunMode = <R>(parse: () => R): R => new TestScheduler(assertMarbles).run(parse);

function parseMarbles(marbles: string, values?: Values<unknown>, error?: unknown): Message[] {
  const parse = (meanings?: Values<unknown>): Message[] =>
    inRunMode(() => TestScheduler.parseMarbles(marbles, meanings, error, false, true));
  // RxJS makes such a letter `undefined`, so any two of them would match.
  for (const { notification } of parse()) {
    if (notification.kind !== 'N' || !values) continue;
    const letter = String(notification.value);
    if (!(letter in values))
      throw new ConfigurationError('marbleTest', `no value for ${letter}`, 'Add it to the values.');
  }
  return parse(values);
}

const parseWindow = (marbles: string): Recorded['subscriptions'][number] =>
  inRunMode(() => TestScheduler.parseMarblesAsSubscriptions(marbles, true));

/**
 * Runs a marble test in which async iterables, Promises and raw timers all follow virtual time.
 *
 * @example
 * ```ts
 * import { postFilter } from 'stream-authz/ix';
 * import { marbleTest } from 'stream-authz/testing';
 *
 * await marbleTest(({ coldIterable, expectStream }) => {
 *   expectStream(coldIterable('-a-b|').pipe(postFilter((value) => value === 'a'))).toBe('-a--|');
 * });
 * ```
 */
export async function marbleTest(test: (helpers: MarbleHelpers) => unknown): Promise<void> {
  const comparisons: { actual: unknown; expected: unknown }[] = [];
  const awaitingToBe = new Set<unknown>();
  const compare = (actual: unknown, expected: unknown): void => {
    awaitingToBe.delete(actual);
    comparisons.push({ actual, expected });
  };
  const cold: MarbleHelpers['cold'] = (...line) => marbleObservable(parseMarbles(...line), false);
  const hot: MarbleHelpers['hot'] = (...line) => marbleObservable(parseMarbles(...line), true);

  const expectStream: MarbleHelpers['expectStream'] = (stream, window = '') => {
    const { subscribedFrame, unsubscribedFrame } = parseWindow(window);
    const actual: Message[] = [];
    const observable = isAsyncIterable(stream) ? observableOf(stream) : from(stream);
    let subscription: Subscription | undefined;
    // Fake timers lose the async context, so bind it here: the user in scope is part of the test.
    const start = AsyncResource.bind(() => {
      subscription = observable.pipe(materialize()).subscribe((notification) => {
        actual.push({ frame: now(), notification });
      });
    });
    if (subscribedFrame === 0 || subscribedFrame === Infinity) starts.push(start);
    else setTimeout(start, subscribedFrame);
    if (unsubscribedFrame !== Infinity)
      setTimeout(() => subscription?.unsubscribe(), unsubscribedFrame);
    awaitingToBe.add(actual);
    return {
      toBe(...line) {
        compare(actual, parseMarbles(...line));
      },
    };
  };

  const expectSubscriptions: MarbleHelpers['expectSubscriptions'] = (subscriptions) => {
    awaitingToBe.add(subscriptions);
    return {
      toBe(windows) {
        compare(subscriptions, [windows].flat().map(parseWindow));
      },
    };
  };

  const starts: (() => void)[] = [];
  await inVirtualTime(() => {
    const result = test({
      cold,
      hot,
      coldIterable: (...line) => new MarbleIterable(cold(...line)),
      hotIterable: (...line) => new MarbleIterable(hot(...line)),
      expectStream,
      expectSubscriptions,
    });
    if (isThenable(result)) {
      const fix = 'Remove async, and pass a Promise to expectStream in place of awaiting it.';
      throw new ConfigurationError('marbleTest', 'an async callback', fix);
    }
    for (const start of starts) start();
  });
  if (awaitingToBe.size > 0)
    throw new ConfigurationError('marbleTest', 'an expectation with no line', "Add .toBe('...').");
  for (const { actual, expected } of comparisons) assertMarbles(actual, expected);
}
