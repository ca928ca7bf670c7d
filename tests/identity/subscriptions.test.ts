import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import {
  asapScheduler,
  BehaviorSubject,
  combineLatest,
  debounceTime,
  defer,
  finalize,
  from,
  fromEvent,
  map,
  NEVER,
  Observable,
  observeOn,
  of,
  queueScheduler,
  Subject,
  subscribeOn,
  switchMap,
  takeUntil,
  tap,
  toArray,
} from 'rxjs';
import {
  bulk,
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  permitAll,
  runWith,
  secure as secureAsync,
  sharedBulk,
  allOf,
} from 'stream-authz';
import { postFilter, secure } from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import { forBothKinds, kinds, misuse, settle } from '../support/kinds.js';
import { secondRxjs } from '../support/second-rxjs.js';
import { admin, alice, bob } from '../support/users.js';

const [{ consume }] = kinds;
const me = () => currentAuthentication().name;
const as = (user, fn) => (user ? runWith(user, fn) : fn());
const whoAmI = secure(() => of(me()), { preAuthorize: permitAll });
const whoAmILater = secureAsync(async () => me(), { preAuthorize: permitAll });
const tenant = new AsyncLocalStorage();

const PRODUCERS = {
  'a Subject': (subject = new Subject()) => [subject, () => subject.next(1)],
  'an event': (emitter = new EventEmitter()) => [fromEvent(emitter, 'x'), () => emitter.emit('x')],
  'a combination': (subject = new Subject()) => [
    combineLatest([new BehaviorSubject(0), subject.asObservable()]),
    () => subject.next(1),
  ],
};

describe.each(Object.entries(PRODUCERS))('whoever emits into %s', (_, producer) => {
  it.each([whoAmI, whoAmILater])("a call in a callback is the subscriber's", async (call) => {
    const [source, emit] = producer();
    const stream = source.pipe(switchMap(() => call()));
    const runs = [alice, undefined].map((user) => as(user, () => consume(stream)));
    for (const publisher of [bob, undefined]) {
      as(publisher, emit);
      await settle();
    }
    expect(runs.map(({ values }) => values)).toEqual([
      ['alice', 'alice'],
      ['anonymous', 'anonymous'],
    ]);
  });

  it("the program's own values are a user's, and the publisher's for nobody", () => {
    const [source, emit] = producer();
    const stream = source.pipe(map(() => tenant.getStore()));
    const runs = [alice, undefined].map((user) =>
      tenant.run('acme', () => as(user, () => consume(stream))),
    );
    for (const publisher of [bob, alice]) tenant.run('other', () => runWith(publisher, emit));
    expect(runs.map(({ values }) => values)).toEqual([
      ['acme', 'acme'],
      ['other', 'other'],
    ]);
  });
});

it.each([
  ['observeOn', observeOn(asapScheduler)],
  ['subscribeOn', subscribeOn(asapScheduler)],
  [
    'debounceTime',
    (source) => NEVER.pipe(takeUntil(source.pipe(debounceTime(0, asapScheduler))), toArray()),
  ],
])(
  'runs the tasks of one turn of asapScheduler as their own users, for %s',
  async (_, operator) => {
    const stream = defer(() => of(1)).pipe(operator, switchMap(whoAmI));
    const runs = [alice, bob, undefined].map((user) => as(user, () => consume(stream)));
    await settle();
    expect(runs.map(({ values }) => values)).toEqual([['alice'], ['bob'], ['anonymous']]);
  },
);

it('does so for a task that waits in queueScheduler', () => {
  const names = [];
  const note = () => void names.push(me());
  runWith(alice, () =>
    queueScheduler.schedule(() => {
      runWith(bob, () => queueScheduler.schedule(note));
      note();
    }),
  );
  expect(names).toEqual(['alice', 'bob']);
});

it('runs teardowns as the subscriber, whoever unsubscribes, and after an abort too', async () => {
  const request = new AbortController();
  const results: Promise<string>[] = [];
  const stream = NEVER.pipe(finalize(() => results.push(whoAmILater())));
  const runs = [runWith(alice, () => consume(stream), { signal: request.signal }), consume(stream)];
  request.abort();
  for (const { cancel } of runs) runWith(admin, cancel);
  expect(await Promise.all(results)).toEqual(['alice', 'anonymous']);
});

it("is the subscriber's again when its own callback publishes to it as another user", () => {
  const [subject, seen] = [new Subject(), []];
  const republish = () => tenant.run('other', () => runWith(bob, () => subject.next(2)));
  const stream = subject.pipe(
    tap((value) => {
      if (value === 1) republish();
      seen.push([value, me(), tenant.getStore()]);
    }),
  );
  tenant.run('acme', () => runWith(alice, () => consume(stream)));
  subject.next(1);
  expect(seen).toEqual([
    [2, 'alice', 'acme'],
    [1, 'alice', 'acme'],
  ]);
});

forBothKinds("a rule's values in the program's own storage", (kind) => {
  const inOther = (fn) => tenant.run('other', () => runWith(bob, fn));
  const isOurs = (value) => value === tenant.getStore();
  const everyone = sharedBulk(async (requests) => requests.map(() => true));

  it.each([
    ['a function', isOurs],
    ['an async function', async (value) => isOurs(value)],
    ['a bulk function', bulk(async (values) => values.map(isOurs))],
    ['a function after a shared batch', allOf(everyone, isOurs)],
  ])("are the subscriber's, for %s", async (_, rule) => {
    const input = kind.source();
    const stream = kind.postFilter(rule)(input.stream);
    const runs = [
      inOther(() => kind.consume(stream)),
      tenant.run('acme', () => runWith(alice, () => kind.consume(stream))),
      tenant.run('open', () => kind.consume(stream)),
    ];
    await settle();
    inOther(() => input.emit('other', 'acme', 'open'));
    await settle(50);
    expect(runs.map(({ values }) => values)).toEqual([['other'], ['acme'], ['open']]);
  });

  it("are the subscriber's when the same user publishes with other values", async () => {
    const input = kind.source();
    const stream = kind.postFilter(isOurs)(input.stream);
    const { values } = tenant.run('acme', () => runWith(alice, () => kind.consume(stream)));
    await settle();
    tenant.run('other', () => runWith(alice, () => input.emit('other', 'acme')));
    await settle();
    expect(values).toEqual(['acme']);
  });

  it("are the subscriber's in the source's teardown, whoever revokes the owner", async () => {
    const [live, seen] = [liveAuthentication(alice), []];
    const source = kind.create(() => () => void seen.push([me(), tenant.getStore()]));
    tenant.run('acme', () => runWith(live, () => kind.consume(kind.postFilter(permitAll)(source))));
    await settle();
    inOther(() => live.revoke());
    await settle();
    expect(seen).toEqual([['alice', 'acme']]);
  });

  it("are the subscriber's when another user's request updates the owner", async () => {
    const [live, seen] = [liveAuthentication(alice), []];
    const stream = kind.whileAuthorized(() => seen.push(tenant.getStore()) > 0)(
      kind.source().stream,
    );
    const { cancel } = tenant.run('acme', () => runWith(live, () => kind.consume(stream)));
    await settle();
    inOther(() => live.update(createAuthentication({ name: 'alice' })));
    await cancel();
    expect(seen).toEqual(['acme', 'acme']);
  });
});

it('runs a rule as the subscriber when another user emits during the subscription', () => {
  const source = new Observable((subscriber) => runWith(bob, () => subscriber.next(1)));
  const seen = [];
  runWith(alice, () => consume(source.pipe(postFilter(() => seen.push(me()) > 0))));
  expect(seen).toEqual(['alice']);
});

it("tears a guard's source down as the subscriber, whoever completes it", () => {
  const [emitter, seen] = [new EventEmitter(), []];
  const source = new Observable((subscriber) => {
    emitter.once('end', () => subscriber.complete());
    return () => void seen.push([me(), tenant.getStore()]);
  });
  tenant.run('acme', () => runWith(alice, () => consume(source.pipe(postFilter(permitAll)))));
  tenant.run('other', () => runWith(bob, () => emitter.emit('end')));
  expect(seen).toEqual([['alice', 'acme']]);
});

it("keeps the program's values with the user that runWith names, unless that user subscribes", () => {
  const job = tenant.run('acme', () => runWith(alice, () => defer(() => of(tenant.getStore()))));
  const stream = job.pipe(map((inside) => [inside, tenant.getStore()]));
  const read = (user) => tenant.run('other', () => as(user, () => consume(stream).values));
  expect([bob, alice].flatMap(read)).toEqual([
    ['acme', 'other'],
    ['other', 'other'],
  ]);
});

it("gives an iterable's rule the values of its first reader, whoever pulls later", async () => {
  const [, pull] = kinds;
  const seen = [];
  const stream = pull.postFilter(() => seen.push(tenant.getStore()) > 0)(pull.from([1, 2]));
  const iterator = stream[Symbol.asyncIterator]();
  await tenant.run('acme', () => runWith(alice, () => iterator.next()));
  await tenant.run('other', () => runWith(bob, () => iterator.next()));
  expect(seen).toEqual(['acme', 'acme']);
});

describe('a second copy of RxJS', () => {
  const refused = [misuse(/second copy of RxJS.*npm dedupe/)];

  it("is covered where it is a guard's source", async () => {
    const other = secondRxjs();
    const subject = new other.Subject();
    const stream = subject.pipe(other.switchMap(whoAmILater), postFilter(permitAll), map(String));
    const result = runWith(alice, () => consume(stream));
    runWith(bob, () => subject.next(1));
    await settle();
    expect([result.values, result.errors]).toEqual([['alice'], []]);
  });

  it.each([
    ['its operator calls', (other, subject) => subject.pipe(other.switchMap(whoAmI))],
    ['it feeds our operator, which calls', (_, subject) => subject.pipe(switchMap(whoAmI))],
    ['it shares', (other) => defer(whoAmI).pipe(map(String), other.shareReplay(1))],
  ])('is refused where %s a guarded Observable', (_, pipeline) => {
    const other = secondRxjs();
    const subject = new other.Subject();
    const result = runWith(alice, () => consume(pipeline(other, subject)));
    runWith(bob, () => subject.next(1));
    expect([result.values, result.errors]).toEqual([[], refused]);
  });

  it("works through our own copy's from, as the refusal says", () => {
    const subject = new (secondRxjs().Subject)();
    const result = runWith(alice, () => consume(from(subject).pipe(switchMap(whoAmI))));
    runWith(bob, () => subject.next(1));
    expect([result.values, result.errors]).toEqual([['alice'], []]);
  });
});
