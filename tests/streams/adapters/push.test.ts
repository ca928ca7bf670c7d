import { Observable, range as count, Subject, take } from 'rxjs';
import { bulk, permitAll } from 'stream-authz';
import { postFilter, preAuthorize, withAuthentication } from 'stream-authz/rxjs';
import { expect, it } from 'vitest';
import { captureWarnings, failedAfter, heavy, kinds, useVirtualTime } from '../../support/kinds.js';

const [{ consume }] = kinds;
const grantEach = (options) => bulk((values) => values.map(() => true), options);
useVirtualTime();

it.each([
  ['postFilter', postFilter(permitAll)],
  ['a bulk postFilter', postFilter(grantEach({ maxSize: 2 }))],
  ['preAuthorize', preAuthorize(grantEach())],
  ['withAuthentication', withAuthentication()],
])('take stops a synchronous producer behind %s', (_, operator) => {
  let produced = 0;
  const endless = new Observable((subscriber) => {
    while (!subscriber.closed && produced < 1000) subscriber.next(produced++);
  });
  expect(consume(endless.pipe(operator, take(2))).values).toEqual([0, 1]);
  expect(produced).toBe(2);
});

heavy.each([
  ['synchronous', permitAll],
  ['bulk', grantEach({ maxSize: 1 })],
])('keeps order when a subscriber pushes, under a %s rule', (_, rule) => {
  const events = new Subject();
  const result = consume(events.pipe(postFilter(rule)), (value) => {
    if (value < 20_000) events.next(value + 1);
    else events.complete();
  });
  events.next(0);
  expect(result.values.every((value, index) => value === index)).toBe(true);
  expect([result.values.length, result.completed]).toEqual([20_001, 1]);
});

it('keeps order when a rule pushes and completes', () => {
  const events = new Subject();
  const rule = (value) => {
    if (value === 1) [events.next(2), events.next(3), events.complete()].at(0);
    return value !== 2;
  };
  const result = consume(events.pipe(postFilter(rule)));
  events.next(1);
  expect(result).toMatchObject({ values: [1, 3], completed: 1 });
});

it('bounds what a subscriber pushes back', () => {
  const events = new Subject();
  const result = consume(events.pipe(postFilter(permitAll, { maxPending: 2 })), () => {
    for (const value of [2, 3, 4]) events.next(value);
  });
  events.next(1);
  expect(result).toMatchObject(failedAfter([1], 'BACKLOG_FULL'));
});

heavy('refuses element 1,000,001 by default', () => {
  const stalled = postFilter(bulk(() => new Promise(() => undefined)));
  const full = consume(count(0, 1_000_000).pipe(stalled));
  full.cancel();
  expect(full.errors).toEqual([]);
  expect(consume(count(0, 1_000_001).pipe(stalled))).toMatchObject(
    failedAfter([], 'BACKLOG_FULL', { status: 503 }),
  );
});

it("still tells the subscriber when the source's teardown throws", () => {
  const warnings = captureWarnings();
  const events = new Subject();
  const source = new Observable((subscriber) => {
    events.subscribe(subscriber);
    return () => {
      throw new Error('teardown');
    };
  });
  const result = consume(source.pipe(postFilter(() => 1)));
  events.next(1);
  expect(result).toMatchObject(failedAfter([], 'MALFORMED_ANSWER'));
  expect(warnings).toHaveLength(1);
});
