import {
  catchError,
  concat,
  concatMap,
  defer,
  lastValueFrom,
  merge,
  NEVER,
  Observable,
  of,
  repeat,
  retry,
  startWith,
  Subject,
  switchMap,
  take,
  takeUntil,
  tap,
  timer,
  toArray,
} from 'rxjs';
import {
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  permitAll,
  runAs,
  runWith,
} from 'stream-authz';
import { postFilter, preAuthorize, secure, withAuthentication } from 'stream-authz/rxjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { captureWarnings, kinds } from '../support/kinds.js';
import { admin, alice, bob } from '../support/users.js';

const [{ consume }] = kinds;
const me = () => currentAuthentication().name;
const isMine = (owner, { authentication }) => owner === authentication.name;
const whoAmI = secure(() => of(me()), { preAuthorize: permitAll });

let changes, online, warnings;
beforeEach(() => {
  [changes, online, warnings] = [new Subject(), new Subject(), captureWarnings()];
});
const publish = () => ['alice', 'admin', 'anonymous'].forEach((owner) => changes.next(owner));
const whenOnline = { delay: () => online };
const TRIGGERS = {
  'an admin': (emit) => runWith(admin, emit),
  "an admin's timer": (emit) => runWith(admin, () => Promise.resolve().then(emit)),
  nobody: (emit) => emit(),
  'her new session': (emit) => runWith(createAuthentication({ name: 'alice' }), emit),
};

describe.each(Object.entries(TRIGGERS))('a restart that %s sets off', (_, trigger) => {
  const restart = () => trigger(() => online.next());

  it.each([
    ['retry', (guarded) => guarded.pipe(retry(whenOnline))],
    ['retry under merge', (guarded) => merge(guarded.pipe(retry(whenOnline)), NEVER)],
    ['retry under takeUntil', (guarded) => guarded.pipe(retry(whenOnline), takeUntil(NEVER))],
    [
      'retry over defer',
      () => defer(() => changes.pipe(postFilter(isMine))).pipe(retry(whenOnline)),
    ],
    [
      'retry over a secured call',
      () => defer(secure(() => changes, { postFilter: isMine })).pipe(retry(whenOnline)),
    ],
    [
      'catchError',
      (guarded) => guarded.pipe(catchError(() => online.pipe(switchMap(() => guarded)))),
    ],
  ])('gives a revoked user nothing under %s', async (_, pipeline) => {
    const live = liveAuthentication(alice);
    const stream = pipeline(changes.pipe(postFilter(isMine)));
    const result = runWith(live, () => consume(stream));
    publish();
    live.revoke();
    await restart();
    publish();
    expect(result.values).toEqual(['alice']);
  });

  it('keeps its owner, downstream too', async () => {
    const seen = [];
    const stream = changes.pipe(
      postFilter(isMine),
      take(1),
      repeat(whenOnline),
      tap(() => seen.push(currentAuthentication())),
    );
    const result = runWith(alice, () => consume(stream));
    publish();
    await restart();
    publish();
    expect([result.values, seen.map((each) => each === alice), warnings]).toEqual([
      ['alice', 'alice'],
      [true, true],
      [],
    ]);
  });

  it("keeps a secured stream's subscriber in scope", async () => {
    const seen = [];
    runWith(alice, () =>
      whoAmI()
        .pipe(repeat(whenOnline))
        .subscribe((name) => seen.push(name + me())),
    );
    await restart();
    expect(seen).toEqual(['alicealice', 'alicealice']);
  });

  it.each([
    ['defer', () => defer(whoAmI).pipe(repeat(whenOnline))],
    ['runAs', () => defer(() => runAs({ roles: ['X'] }, whoAmI)).pipe(repeat(whenOnline))],
    ['switchMap', () => online.pipe(startWith(0), switchMap(whoAmI))],
    ['another guard', () => online.pipe(startWith(0), switchMap(whoAmI), preAuthorize(permitAll))],
  ])('calls again as the subscriber under %s', async (_, pipeline) => {
    const result = runWith(alice, () => consume(pipeline()));
    await restart();
    expect([result.values, result.errors, warnings]).toEqual([['alice', 'alice'], [], []]);
  });
});

it.each([
  () => changes.pipe(postFilter(isMine)),
  () =>
    runWith(
      alice,
      secure(() => changes, { postFilter: isMine }),
      { signal: new AbortController().signal },
    ),
  () => defer(secure(() => changes, { preAuthorize: permitAll, postFilter: isMine })),
])("does not tie a stream to the same user's other request", (guarded) => {
  const [stream, request] = [guarded().pipe(take(1), repeat(whenOnline)), new AbortController()];
  const result = runWith(alice, () => consume(stream));
  publish();
  runWith(alice, () => online.next(), { signal: request.signal });
  request.abort();
  publish();
  expect([result.values, result.errors]).toEqual([['alice', 'alice'], []]);
});

it('keeps a named owner who happens to set off the restart', () => {
  const stream = changes.pipe(
    postFilter(isMine, { authentication: admin }),
    take(1),
    repeat(whenOnline),
  );
  const result = runWith(alice, () => consume(stream));
  publish();
  runWith(admin, () => online.next());
  publish();
  expect(result.values).toEqual(['admin', 'admin']);
});

it("keeps nobody's stream from becoming the publisher's", () => {
  const stream = changes.pipe(postFilter(isMine), take(1), repeat(whenOnline));
  const result = consume(stream);
  publish();
  runWith(admin, () => online.next());
  publish();
  expect(result.values).toEqual(['anonymous', 'anonymous']);
});

it('runs a saga that nobody subscribes to as nobody, unless the event carries a user', async () => {
  const slowly = (call) => timer(1).pipe(switchMap(call));
  const results = [
    online.pipe(concatMap(() => slowly(whoAmI))),
    online.pipe(concatMap((user) => runWith(user, () => slowly(whoAmI)))),
  ].map((saga) => lastValueFrom(saga.pipe(take(3), toArray())));
  for (const user of [alice, bob, admin]) runWith(user, () => online.next(user));
  expect(await Promise.all(results)).toEqual([
    Array(3).fill('anonymous'),
    ['alice', 'bob', 'admin'],
  ]);
});

describe('a deliberate change of user', () => {
  const guarded = () => of('alice', 'bob', 'admin').pipe(postFilter(isMine));
  const subscribingAs = (user, stream) =>
    new Observable((subscriber) => runWith(user(), () => stream.subscribe(subscriber)));

  it.each([
    ['around each call', (next) => defer(() => runWith(next(), whoAmI))],
    ['around each subscription', (next) => subscribingAs(next, guarded())],
    [
      'by withAuthentication',
      (next) => ((stream) => defer(() => stream.pipe(withAuthentication(next()))))(guarded()),
    ],
  ])('works %s', (_, pipeline) => {
    for (const outer of [(stream) => stream, preAuthorize(permitAll)]) {
      const users = [bob, admin];
      const stream = pipeline(() => users.shift()).pipe(repeat({ count: 2, ...whenOnline }), outer);
      const result = runWith(alice, () => consume(stream));
      runWith(alice, () => online.next());
      expect([result.values, result.errors, warnings]).toEqual([['bob', 'admin'], [], []]);
    }
  });

  it("works after withAuthentication, inside another's guarded stream", () => {
    const stream = online.pipe(
      withAuthentication(admin),
      switchMap(() => whoAmI()),
      preAuthorize(permitAll),
    );
    const result = runWith(alice, () => consume(stream));
    runWith(bob, () => online.next());
    expect([result.values, result.errors]).toEqual([['admin'], []]);
  });

  it('works by runAs, and for a stream that nobody subscribes to', () => {
    const elevated = defer(() => runAs({ roles: ['X'] }, whoAmI));
    const own = runWith(alice, () => consume(concat(whoAmI(), elevated, defer(whoAmI))));
    const unowned = consume(runWith(bob, whoAmI).pipe(repeat(2)));
    expect([own.values, unowned.values, warnings]).toEqual([
      Array(3).fill('alice'),
      ['bob', 'bob'],
      [],
    ]);
  });
});
