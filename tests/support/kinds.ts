import { setImmediate } from 'node:timers/promises';
import { Observable } from 'rxjs';
import * as ix from 'stream-authz/ix';
import * as rxjs from 'stream-authz/rxjs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';

/** Lets every Promise run, after moving the fake clock on. */
export async function settle(ms = 0) {
  await setImmediate();
  if (vi.isFakeTimers()) await vi.advanceTimersByTimeAsync(ms);
  await setImmediate();
}

/** Puts the suite on a fake clock, and fails a test that leaves a timer behind. */
export function useVirtualTime() {
  beforeEach(() => {
    vi.useFakeTimers({
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'],
    });
  });
  afterEach(async () => {
    await settle();
    const timers = vi.getTimerCount();
    vi.useRealTimers();
    expect(timers, 'timers left behind').toBe(0);
  });
}

/** A Promise that the test settles. */
export function deferred() {
  const handle = {};
  const promise = new Promise((resolve, reject) => Object.assign(handle, { resolve, reject }));
  return Object.assign(handle, { promise });
}

/** A source that the test emits into. `open(observer)` returns the teardown, as in RxJS. */
function manual(create) {
  const observers = new Set();
  const send = (method) => (value) => {
    for (const observer of [...observers]) observer[method](value);
  };
  const source = { opened: 0, closed: 0, error: send('error'), complete: send('complete') };
  const stream = create((observer) => {
    source.opened++;
    observers.add(observer);
    return () => {
      source.closed++;
      observers.delete(observer);
    };
  });
  const emit = (...values) => {
    values.forEach(send('next'));
  };
  return Object.assign(source, { stream, emit });
}

const push = {
  name: 'rxjs',
  ...rxjs,
  create: (open) => new Observable(open),
  source: () => manual(push.create),
  from: (values) =>
    new Observable((subscriber) => {
      for (const value of values)
        if (subscriber.closed) return;
        else subscriber.next(value);
      subscriber.complete();
    }),
  consume(stream, onValue = (_value, _run) => undefined) {
    const run = { values: [], errors: [], completed: 0, cancel: () => undefined };
    const subscription = stream.subscribe({
      next(value) {
        run.values.push(value);
        onValue(value, run);
      },
      error: (error) => run.errors.push(error),
      complete: () => run.completed++,
    });
    run.cancel = () => subscription.unsubscribe();
    return run;
  },
};

const pull = {
  name: 'ix',
  ...ix,
  create: (open) => ({
    [Symbol.asyncIterator]() {
      const steps = [];
      let wake = () => undefined;
      const add = (step) => {
        steps.push(step);
        wake();
      };
      // A return() that crosses the last step on its way is no second closing.
      let ended = false;
      const end = (step) =>
        add(() => {
          ended = true;
          teardown();
          return step();
        });
      const teardown = open({
        next: (value) => add(() => ({ done: false, value })),
        complete: () => end(() => ({ done: true })),
        error: (error) =>
          end(() => {
            throw error;
          }),
      });
      return {
        async next() {
          while (steps.length === 0) await new Promise((resolve) => (wake = resolve));
          return steps.shift()();
        },
        async return() {
          wake = () => undefined;
          if (!ended) teardown();
          return { done: true };
        },
      };
    },
  }),
  source: () => manual(pull.create),
  from: (values) => ({
    async *[Symbol.asyncIterator]() {
      yield* values;
    },
  }),
  consume(stream, onValue = (_value, _run) => undefined) {
    const iterator = stream[Symbol.asyncIterator]();
    let cancelled = false;
    const cancel = () => {
      cancelled = true;
      return iterator.return();
    };
    const run = { values: [], errors: [], completed: 0, cancel };
    const read = async () => {
      for (let step = await iterator.next(); !step.done; step = await iterator.next()) {
        run.values.push(step.value);
        onValue(step.value, run);
      }
      if (!cancelled) run.completed++;
    };
    read().catch((error) => run.errors.push(error));
    return run;
  },
};

export const kinds = [push, pull].map((kind) => ({
  ...kind,
  /** Consumes a stream to its end, on the fake clock. */
  async run(stream, ms = 0) {
    const run = kind.consume(stream);
    await settle(ms);
    return run;
  },
}));

/** Declares one suite for Observables and one for async iterables, both in virtual time. */
export function forBothKinds(title, suite) {
  describe.each(kinds)(`${title} ($name)`, (kind) => {
    useVirtualTime();
    suite(kind);
  });
}

export const range = (length) => Array.from({ length }, (_, index) => index);
export const isEven = (value) => value % 2 === 0;
export const ended = (values) => ({ values, errors: [], completed: 1 });
export const deniedAfter = (values, fields = {}) => ({
  values,
  errors: [{ name: 'AccessDeniedError', ...fields }],
  completed: 0,
});
export const failedAfter = (values, code, fields = {}) => ({
  values,
  errors: [{ name: 'AuthorizationFailedError', code, ...fields }],
  completed: 0,
});

/** Collects process warnings in place of printing them. */
export function captureWarnings() {
  const warnings = [];
  vi.spyOn(process, 'emitWarning').mockImplementation((warning) => void warnings.push(warning));
  return warnings;
}

/** Matches a ConfigurationError whose message fits `pattern`. */
export const misuse = (pattern) =>
  expect.objectContaining({ name: 'ConfigurationError', message: expect.stringMatching(pattern) });

/** For tests of sheer size, which a mutation run would repeat a thousand times over. */
export const heavy = it.skipIf(process.env.MUTATING);
