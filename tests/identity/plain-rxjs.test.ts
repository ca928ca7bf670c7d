// The package wraps two of RxJS's methods. Apart from the context, that must change nothing.
import fc from 'fast-check';
import * as wrapped from 'rxjs';
import { runWith } from 'stream-authz';
import { afterEach, expect, it, vi } from 'vitest';
import { runs } from '../support/properties.js';
import { secondRxjs } from '../support/second-rxjs.js';
import { alice, bob } from '../support/users.js';

const plain = secondRxjs();
const as = (user, fn) => (user ? runWith(user, fn) : fn());
const fail = () => {
  throw new Error('thrown');
};

// Each gets a copy of RxJS, and the things that one run shares.
const SOURCES = {
  subject: (_, { subjects }) => subjects[0],
  behaviour: (_, { subjects }) => subjects[1].asObservable(),
  replay: (_, { subjects }) => subjects[2],
  range: (rx) => rx.range(0, 4),
  timer: (rx, { clock }) => rx.timer(1, 2, clock).pipe(rx.take(3)),
  empty: (rx) => rx.EMPTY,
  failing: (rx) => rx.defer(fail),
  unruly: (rx, { log }) =>
    new rx.Observable((subscriber) => {
      for (const method of ['next', 'complete', 'next', 'error']) subscriber[method](7);
      return () => log('teardown', subscriber.closed);
    }),
};
const OPERATORS = {
  map: (rx) => rx.map((value) => [value]),
  throwing: (rx) => rx.map((value) => (value === 2 ? fail() : value)),
  take: (rx) => rx.take(2),
  toArray: (rx) => rx.toArray(),
  startWith: (rx) => rx.startWith('first'),
  retry: (rx) => rx.retry(1),
  repeat: (rx) => rx.repeat(2),
  share: (rx) => rx.share(),
  shareReplay: (rx) => rx.shareReplay({ bufferSize: 1, refCount: true }),
  publish: (rx) => rx.pipe(rx.publishReplay(1), rx.refCount()),
  connect: (rx) => rx.connect((shared) => rx.merge(shared, shared)),
  groupBy: (rx) => rx.pipe(rx.groupBy(String), rx.mergeAll()),
  delay: (rx, { clock }) => rx.delay(1, clock),
  debounce: (rx, { clock }) => rx.debounceTime(2, clock),
  observeOn: (rx) => rx.observeOn(rx.queueScheduler),
  subscribeOn: (rx, { clock }) => rx.subscribeOn(clock),
  switchMap: (rx, _, other) => rx.switchMap(() => other),
  concatMap: (rx, _, other) => rx.concatMap(() => other),
  catchError: (rx, _, other) => rx.catchError(() => other),
  takeUntil: (rx, _, other) => rx.takeUntil(other),
  sample: (rx, _, other) => rx.sample(other),
  merge: (rx, _, other) => rx.mergeWith(other),
};

/** Everything that can be seen of one program on this copy of RxJS, in order. */
function eventsOn(rx, { source, operators, script }) {
  const events = [];
  const log = (...event) => void events.push(event);
  const subjects = [new rx.Subject(), new rx.BehaviorSubject(0), new rx.ReplaySubject(2)];
  const things = { subjects, log, clock: new rx.VirtualTimeScheduler() };
  rx.config.onUnhandledError = log.bind(null, 'unhandled');
  rx.config.onStoppedNotification = ({ kind }) => log('stopped', kind);
  const observer = (name) => ({
    next: log.bind(null, name, 'next'),
    error: log.bind(null, name, 'error'),
    complete: log.bind(null, name, 'complete'),
  });
  let stream = SOURCES[source](rx, things);
  for (const [index, [name, other, isWatched]] of operators.entries()) {
    stream = stream.pipe(OPERATORS[name](rx, things, SOURCES[other](rx, things)));
    if (isWatched)
      stream = stream.pipe(
        rx.tap(observer(index)),
        rx.finalize(() => log(index)),
      );
  }

  const subscriptions = [];
  const STEPS = {
    subscribe: (n) => subscriptions.push(stream.subscribe(observer(`subscriber ${n}`))),
    callback: (n) => subscriptions.push(stream.subscribe((value) => log(n, value))),
    unsubscribe: (n) => subscriptions[n]?.unsubscribe(),
    next: (n) => subjects[n].next(n),
    error: (n) => subjects[n].error(n),
    complete: (n) => subjects[n].complete(),
    flush: () => things.clock.flush(),
  };
  for (const [step, n, user] of [['subscribe', 0, alice], ...script]) {
    as(user, () => STEPS[step](n));
    log(
      subscriptions.map(({ closed }) => closed),
      subjects.map(({ observed }) => observed),
    );
  }
  for (const subscription of subscriptions) subscription.unsubscribe();
  vi.runAllTimers();
  return events;
}

afterEach(() => {
  vi.useRealTimers();
  Object.assign(wrapped.config, { onUnhandledError: null, onStoppedNotification: null });
});

it('runs generated programs exactly as a copy of RxJS that is not wrapped does', () => {
  vi.useFakeTimers();
  const isWrapped = (rx) => Symbol.for('stream-authz.wrapped') in rx.Observable.prototype;
  expect([wrapped, plain].map(isWrapped)).toEqual([true, false]);
  const oneOf = (table) => fc.constantFrom(...Object.keys(table));
  const step = fc.tuple(
    fc.constantFrom(
      ...'subscribe callback unsubscribe next next next error complete flush'.split(' '),
    ),
    fc.nat(2),
    fc.constantFrom(alice, bob, undefined),
  );
  const program = fc.record({
    source: oneOf(SOURCES),
    operators: fc.array(fc.tuple(oneOf(OPERATORS), oneOf(SOURCES), fc.boolean()), { maxLength: 4 }),
    script: fc.array(step, { maxLength: 12, size: 'max' }),
  });
  const seen = new Set();
  const property = fc.property(program, (generated) => {
    const expected = eventsOn(plain, generated);
    expect(eventsOn(wrapped, generated)).toEqual(expected);
    for (const name of expected.flat()) seen.add(name);
  });
  fc.assert(property, runs(2000));
  for (const name of ['next', 'error', 'complete', 'stopped', 'unhandled', 'teardown'])
    expect(seen).toContain(name);
});
