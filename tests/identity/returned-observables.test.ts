import {
  BehaviorSubject,
  catchError,
  combineLatest,
  concat,
  concatMap,
  connectable,
  defer,
  delay,
  finalize,
  from,
  groupBy,
  last,
  lastValueFrom,
  map,
  mergeMap,
  NEVER,
  Observable,
  of,
  range,
  repeat,
  shareReplay,
  Subject,
  switchAll,
  switchMap,
  take,
  tap,
  timer,
  toArray,
} from 'rxjs';
import {
  bindAuthentication,
  currentAuthentication,
  denyAll,
  permitAll,
  runAs,
  runWith,
} from 'stream-authz';
import { postFilter, secure, withAuthentication } from 'stream-authz/rxjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { captureWarnings, kinds } from '../support/kinds.js';
import { admin, alice, bob } from '../support/users.js';

const [{ consume }] = kinds;
const me = () => currentAuthentication().name;
const isMine = (owner, { authentication }) => owner === authentication.name;
const rows = () => of('alice', 'bob', 'admin', 'anonymous');
const list = secure(rows, { postFilter: isMine });
const settings = secure(() => of('settings'), { preAuthorize: async () => true });
const all = (stream) => lastValueFrom(stream.pipe(toArray()));

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});

const AS_USER = {
  runWith,
  'runAs inside runWith': (user, fn) => runWith(user, () => runAs({ roles: ['X'] }, fn)),
  'a bound function': (user, fn) => bindAuthentication(fn, user)(),
  'a bound method': (user, fn) => bindAuthentication({ fn }, user).fn(),
};

describe.each(Object.entries(AS_USER))('an Observable from %s', (_, asUser) => {
  it.each([
    ['a secured call', () => settings().pipe(switchMap(() => list()))],
    ['an operator', () => settings().pipe(switchMap(rows), postFilter(isMine))],
    [
      'a shared one',
      () =>
        settings().pipe(
          shareReplay(1),
          switchMap(() => list()),
        ),
    ],
    ['an operator alone', () => rows().pipe(delay(0), postFilter(isMine))],
  ])('gives each user of a concatMap their own, with %s inside', async (_, job) => {
    for (const end of [(stream) => stream, take(1)]) {
      const jobs = from([alice, bob]).pipe(concatMap((user) => asUser(user, job).pipe(end)));
      expect([await all(jobs), warnings]).toEqual([['alice', 'bob'], []]);
    }
  });

  it("does so when an admin subscribes, and leaves the admin's own code to the admin", async () => {
    const job = () => settings().pipe(switchMap(() => list()));
    const jobs = from([alice, bob]).pipe(
      concatMap((user) => asUser(user, job)),
      map((name) => `${name} for ${me()}`),
    );
    expect(await runWith(admin, () => all(jobs))).toEqual(['alice for admin', 'bob for admin']);
  });

  it.each([
    ['a value', (first) => first.pipe(switchMap(() => list()))],
    ['its end', (first) => concat(first, defer(list))],
    ['take', (first) => concat(first.pipe(take(1)), defer(list))],
  ])('does not leave its user in scope after %s', async (_, pipeline) => {
    expect((await all(pipeline(asUser(admin, settings)))).at(-1)).toBe('anonymous');
  });

  it('nor after an error', async () => {
    const denied = asUser(admin, secure(rows, { preAuthorize: denyAll }));
    expect(await all(denied.pipe(catchError(() => list())))).toEqual(['anonymous']);
  });

  it('runs a job for each user without a warning, whoever publishes it', () => {
    const jobs = new Subject();
    const result = consume(jobs.pipe(mergeMap((user) => asUser(user, list))));
    for (const user of [alice, bob]) runWith(user, () => jobs.next(user));
    runWith(admin, () => jobs.next(alice));
    expect([result.values, result.errors, warnings]).toEqual([['alice', 'bob', 'alice'], [], []]);
  });

  it("keeps its subscriber in scope when someone else's request restarts it", () => {
    const online = new Subject();
    const stream = asUser(alice, list).pipe(repeat({ delay: () => online }), map(me));
    const result = runWith(alice, () => consume(stream));
    runWith(admin, () => online.next());
    expect(result.values).toEqual(['alice', 'alice']);
  });

  it('stops a synchronous source, and keeps the members of a Subject', () => {
    let made = 0;
    consume(asUser(alice, () => range(0, 100).pipe(tap(() => made++))).pipe(take(2)));
    const subject = asUser(alice, () => new BehaviorSubject(1));
    const result = runWith(bob, () => consume(subject.pipe(map((value) => value + me()))));
    runWith(alice, () => subject.next(2));
    expect([made, subject.value, subject instanceof BehaviorSubject, result.values]).toEqual([
      2,
      2,
      true,
      ['1bob', '2bob'],
    ]);
  });

  it('keeps the members that were added to a plain Observable', async () => {
    const shared = asUser(alice, () => connectable(of(1, 2)));
    const result = runWith(bob, () => consume(shared.pipe(map((value) => value + me()))));
    runWith(alice, () => shared.connect());
    expect(result.values).toEqual(['1bob', '2bob']);

    const group = await lastValueFrom(of('a').pipe(groupBy((value) => value)));
    expect(asUser(alice, () => group).key).toBe('a');
    const tag = Symbol('tag');
    expect(asUser(alice, () => Object.assign(of(1), { [tag]: 7 }))[tag]).toBe(7);
  });

  it('keeps a frozen method, and a setter of a private field', () => {
    const frozen = Object.freeze(Object.assign(of(1), { close: () => 'closed' }));
    const result = asUser(alice, () => frozen);
    expect([result.close(), consume(result).values]).toEqual(['closed', [1]]);

    class Feed extends Subject {
      #size = 1;
      get size() {
        return this.#size;
      }
      set size(value) {
        this.#size = value;
      }
    }
    const feed = new Feed();
    asUser(alice, () => feed).size = 5;
    expect(feed.size).toBe(5);
  });

  class Store extends BehaviorSubject {
    #reads = 0;
    changes = this.asObservable();
    arrow = () => this.pipe(map(Number));
    get getter() {
      return this.pipe(map(Number));
    }
    select() {
      return this.pipe(map(Number));
    }
    asObservable() {
      this.#reads++;
      return super.asObservable();
    }
    toString() {
      return `${this.#reads} reads`;
    }
  }

  it.each([
    ['a method', (store) => store.select()],
    ['an arrow function', (store) => store.arrow()],
    ['an override', (store) => store.asObservable()],
    ['a getter', (store) => store.getter],
    ['a field', (store) => store.changes],
  ])('does not pass its publisher on through %s of its own', (_, derive) => {
    const store = asUser(alice, () => new Store(0));
    const result = runWith(bob, () => consume(derive(store).pipe(switchMap(() => list()))));
    runWith(alice, () => store.next(1));
    expect([result.values, result.errors]).toEqual([['bob', 'bob'], []]);
  });

  it('is the Subject itself, but not what its pipe gives', () => {
    const subject = new Subject();
    expect(asUser(alice, () => subject)).toBe(subject);
    const piped = asUser(alice, () => subject.pipe(switchMap(() => list())));
    const result = runWith(bob, () => consume(piped));
    runWith(admin, () => subject.next(1));
    expect(result.values).toEqual(['alice']);
  });

  it('runs its teardowns as its user, and those after it as the subscriber', () => {
    const names = [];
    const note = finalize(() => names.push(me()));
    const result = runWith(bob, () => consume(asUser(alice, () => NEVER.pipe(note)).pipe(note)));
    runWith(admin, result.cancel);
    expect(names).toEqual(['alice', 'bob']);
  });

  it('wraps a frozen subscribe of its own', () => {
    const subject = new Subject();
    const subscribe = subject.subscribe.bind(subject);
    const frozen = Object.freeze(Object.assign(subject.asObservable(), { subscribe, id: 1 }));
    const result = runWith(bob, () => consume(asUser(alice, () => frozen).pipe(map(me))));
    runWith(alice, () => subject.next(1));
    expect(result.values).toEqual(['bob']);
  });
});

describe.each([
  ['a bound Observable', (source) => bindAuthentication(source, alice)],
  ["a bound object's Observable", (source) => bindAuthentication({ source }, alice).source],
])('%s', (_, bind) => {
  const thenList = switchMap(() => list());

  it.each([
    ['pipe', (stream) => stream.pipe(thenList)],
    ['an operator that is called directly', thenList],
    ['combineLatest', (stream) => combineLatest([stream]).pipe(thenList)],
    ['concat', (stream) => concat(stream, defer(list)).pipe(last())],
  ])('does not pass its user on through %s', (_, pipeline) => {
    const result = runWith(bob, () => consume(pipeline(bind(of(1)))));
    expect([result.values, result.errors]).toEqual([['bob'], []]);
  });

  it('is subscribed to as its user', () => {
    const result = runWith(bob, () => consume(bind(defer(list)).pipe(map(String))));
    expect(result.values).toEqual(['alice']);
  });

  it('runs a callback, and its other methods, as its user', () => {
    const [subject, names] = [new Subject(), []];
    const next = subject.next.bind(subject);
    subject.next = (value) => (names.push(`published by ${me()}`), next(value));
    runWith(bob, () => bind(subject).subscribe(() => names.push(`read by ${me()}`)));
    runWith(admin, () => subject.next(1));
    runWith(admin, () => bind(subject).next(2));
    expect(names).toEqual([
      'published by admin',
      'read by alice',
      'published by alice',
      'read by alice',
    ]);
  });
});

describe.each([
  ['defer', () => defer(list)],
  [
    'of',
    () =>
      of(1, 2).pipe(
        switchMap(() => list()),
        take(1),
      ),
  ],
  ['a timer', () => timer(0).pipe(switchMap(() => list()))],
  [
    'a Promise',
    () => from(Promise.resolve()).pipe(switchMap(() => rows().pipe(postFilter(isMine)))),
  ],
  ['runAs', () => defer(() => runAs({ roles: ['X'] }, list))],
])('a check that starts later, after %s', (_, job) => {
  it.each(Object.keys(AS_USER))('runs as each user under %s, whoever subscribes', async (way) => {
    const jobs = from([alice, bob]).pipe(concatMap((user) => AS_USER[way](user, job)));
    expect(await runWith(admin, () => all(jobs))).toEqual(['alice', 'bob']);
    expect([await all(jobs), warnings]).toEqual([['alice', 'bob'], []]);
  });
});

it.each([
  ['runWith', () => timer(0).pipe(switchMap(() => runWith(bob, list)))],
  [
    'runWith around subscribe',
    () => new Observable((to) => runWith(bob, () => defer(list).subscribe(to))),
  ],
  [
    'withAuthentication',
    () =>
      timer(0).pipe(
        withAuthentication(bob),
        switchMap(() => list()),
      ),
  ],
])('runs as another user who is named inside, by %s', async (_, job) => {
  for (const asUser of Object.values(AS_USER))
    expect([await all(asUser(alice, job)), warnings]).toEqual([['bob'], []]);
});

it('never runs as the publisher what runWith returned', () => {
  const changes = new Subject();
  const stream = changes.pipe(switchMap(() => runWith(alice, () => defer(list))));
  const result = runWith(alice, () => consume(stream));
  for (const user of [alice, admin]) runWith(user, () => changes.next());
  expect(result).toMatchObject({ values: ['alice', 'alice'], errors: [] });
});

it('subscribes as the bound user when someone else publishes', () => {
  const changes = new Subject();
  const result = runWith(alice, () =>
    consume(changes.pipe(switchMap(bindAuthentication(() => rows().pipe(postFilter(isMine)))))),
  );
  for (const user of [bob, alice, admin]) runWith(user, () => changes.next());
  expect([result.values, result.errors, warnings]).toEqual([Array(3).fill('alice'), [], []]);
});

it('subscribes as the bound user to what a bound call resolves to', async () => {
  const stream = await bindAuthentication(async () => defer(list), alice)();
  expect(await runWith(bob, () => all(stream))).toEqual(['alice']);
});

it.each([
  ['a Promise', (user) => from(runWith(user, async () => settings())).pipe(switchAll())],
  ['an option', (authentication) => of(1).pipe(postFilter(permitAll, { authentication }))],
])('does not run what follows as a user whose stream comes through %s', async (_, first) => {
  const jobs = from([alice, bob]).pipe(
    concatMap((user) => first(user).pipe(switchMap(() => list()))),
  );
  expect(await all(jobs)).toEqual(['anonymous', 'anonymous']);
});

it('gives a bound object its own Subject back', () => {
  const members = new Set();
  const join = () => [...members.add(new Subject())].at(-1);
  const hub = bindAuthentication({ join, leave: (member) => members.delete(member) }, alice);
  expect([hub.leave(hub.join()), members.size]).toEqual([true, 0]);
});

it("ends with its own signal, and with the subscriber's if that is the same user's", () => {
  const ended = ['own', 'subscribers'].map((which) => {
    const requests = { own: new AbortController(), subscribers: new AbortController() };
    const guarded = () => defer(() => NEVER.pipe(postFilter(permitAll)));
    const stream = runWith(alice, guarded, { signal: requests.own.signal });
    const result = runWith(alice, () => consume(stream), { signal: requests.subscribers.signal });
    requests[which].abort(which);
    return result.errors;
  });
  expect(ended).toEqual([['own'], ['subscribers']]);
});
