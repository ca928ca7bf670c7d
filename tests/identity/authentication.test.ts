import { of, Subject } from 'rxjs';
import {
  allOf,
  anonymous,
  authorize,
  bulk,
  can,
  createAuthentication,
  currentAuthentication,
  denyAll,
  hasAllAuthorities,
  hasAllRoles,
  hasAnyAuthority,
  hasAnyRole,
  hasAuthority,
  hasRole,
  isAnonymous,
  isAuthenticated,
  isFullyAuthenticated,
  isRememberMe,
  permitAll,
  runWith,
} from 'stream-authz';
import * as ix from 'stream-authz/ix';
import { postFilter, withAuthentication } from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import {
  ended,
  forBothKinds,
  heavy,
  kinds,
  misuse,
  range,
  settle,
  useVirtualTime,
} from '../support/kinds.js';
import { alice, bob, joe } from '../support/users.js';

const me = () => currentAuthentication().name;
const isMine = (owner, { authentication }) => owner === authentication.name && owner === me();
const allMine = bulk(async (owners, context) => owners.map((owner) => isMine(owner, context)));
const rules = [
  ['synchronous', isMine],
  ['bulk', allMine],
  ['chained', allOf(async (...question) => isMine(...question), allMine, isMine)],
];

describe('an authentication', () => {
  it('is frozen, and holds roles as authorities', () => {
    const made = createAuthentication({
      name: 'a',
      roles: ['A', 'ROLE_B'],
      authorities: ['read', 'ROLE_A'],
    });
    expect(made).toEqual({ name: 'a', level: 'full', authorities: ['ROLE_A', 'ROLE_B', 'read'] });
    expect([Object.isFrozen(made), Object.isFrozen(made.authorities)]).toEqual([true, true]);
  });

  it('is anonymous when nobody is in scope', async () => {
    expect(await runWith(alice, () => Promise.resolve().then(me))).toBe('alice');
    expect(currentAuthentication()).toBe(anonymous);
    expect(anonymous).toEqual({
      name: 'anonymous',
      level: 'anonymous',
      authorities: ['ROLE_ANONYMOUS'],
    });
  });

  const remembered = createAuthentication({ name: 'joe', level: 'remembered' });
  it.each([
    [hasRole('A'), joe, true],
    [hasRole('ROLE_A'), joe, true],
    [hasRole('a'), joe, false],
    [hasAuthority('A'), joe, false],
    [hasAuthority('ROLE_A'), joe, true],
    [hasAllRoles('A', 'B'), joe, true],
    [hasAllRoles('A', 'NO'), joe, false],
    [hasAnyRole('NO', 'A'), joe, true],
    [hasAnyRole('NO', 'NOR'), joe, false],
    [hasAnyAuthority('NO', 'ROLE_A'), joe, true],
    [hasAllAuthorities('ROLE_A', 'B'), joe, false],
    [hasAllAuthorities('ROLE_A', 'ROLE_B'), joe, true],
    [isRememberMe(), remembered, true],
    [isRememberMe(), joe, false],
    [isAuthenticated(), remembered, true],
    [isAuthenticated(), anonymous, false],
    [isFullyAuthenticated(), remembered, false],
    [isFullyAuthenticated(), joe, true],
    [isAnonymous(), anonymous, true],
    [isAnonymous(), remembered, false],
    [permitAll, anonymous, true],
    [denyAll, joe, false],
  ])('$0.description for $1.name is $2', async (rule, authentication, expected) => {
    expect(await runWith(authentication, () => can(rule))).toBe(expected);
  });
});

describe('authorize and can', () => {
  useVirtualTime();

  it('ask a bulk rule at once', async () => {
    await expect(authorize(allMine, 'alice', { authentication: alice })).resolves.toBeUndefined();
    await expect(runWith(bob, () => authorize(allMine, 'alice'))).rejects.toMatchObject({
      status: 403,
    });
  });

  it('never report a failure as a denial', async () => {
    await expect(can(() => 1)).rejects.toMatchObject({ code: 'MALFORMED_ANSWER' });
  });
});

forBothKinds('the owner', (kind) => {
  const { from, run, source, consume, create } = kind;

  heavy.each(rules)('is not the publisher, for 200 users under a %s rule', async (_, rule) => {
    const input = source();
    const users = range(200).map((index) => createAuthentication({ name: `user${index}` }));
    const guarded = kind.postFilter(rule)(input.stream);
    const runs = users.map((each) => runWith(each, () => consume(guarded)));
    for (const [index, publisher] of users.entries()) {
      runWith(publisher, () => input.emit(publisher.name, users.at(index - 1).name));
    }
    input.complete();
    await settle(10);
    expect(runs).toMatchObject(users.map(({ name }) => ended([name, name])));
  });

  it('is the option, else who applied the operator, else who started the stream', async () => {
    const apply = (options) =>
      kind.postFilter(isMine, options)(from(['alice', 'bob', 'anonymous']));
    const named = runWith(bob, () => apply({ authentication: alice }));
    expect(await runWith(joe, () => run(named))).toMatchObject(ended(['alice']));
    expect(await run(runWith(bob, apply))).toMatchObject(ended(['bob']));
    const unowned = apply();
    expect(await runWith(alice, () => run(unowned))).toMatchObject(ended(['alice']));
    expect(await run(unowned)).toMatchObject(ended(['anonymous']));
    expect(await run(kind.preAuthorize(permitAll)(runWith(bob, apply)))).toMatchObject(
      ended(['bob']),
    );
  });

  it.each([
    [alice, bob],
    [alice, anonymous],
    [createAuthentication({ name: 'alice', level: 'anonymous' }), alice],
  ])('cannot be $0.name when applied and $1.name when started', async (applied, started) => {
    const input = source();
    const [guarded] = runWith(applied, () => [kind.postFilter(permitAll)(input.stream)]);
    expect((await runWith(started, () => run(guarded))).errors).toEqual([misuse(/defer/)]);
    expect(input.opened).toBe(0);
  });

  it('stays the applier when the same user starts it with more authorities', async () => {
    const guarded = runWith(alice, () => kind.postFilter(hasRole('ADMIN'))(from([1])));
    const richer = createAuthentication({ name: 'alice', roles: ['ADMIN'] });
    expect(await runWith(richer, () => run(guarded))).toMatchObject(ended([]));
  });

  it('is in scope when the source starts and closes', async () => {
    const seen = [];
    const input = create(() => (seen.push(me()), () => seen.push(me())));
    const result = await run(kind.preAuthorize(async () => true, { authentication: alice })(input));
    await runWith(bob, result.cancel);
    expect(seen).toEqual(['alice', 'alice']);
  });

  it('has one read-only context, which no other stream shares', async () => {
    const contexts = new Set();
    const guarded = kind.postFilter((_, context) => Boolean(contexts.add(context)))(
      from([1, 2, 3]),
    );
    await run(guarded);
    await run(guarded);
    expect(contexts.size).toBe(2);
    const [context] = contexts;
    expect(Object.keys(context).sort()).toEqual(['args', 'authentication', 'signal', 'target']);
    expect([Object.isFrozen(context), context.signal.aborted]).toEqual([true, true]);
  });
});

describe('notifications', () => {
  it.each([
    ['the subscriber', joe, 'joe'],
    ['nobody, if nobody subscribed', undefined, 'anonymous'],
  ])('run as %s', (_, subscriber, expected) => {
    const seen = [];
    for (const end of ['complete', 'error']) {
      const events = new Subject();
      const note = () => seen.push(me());
      const subscribe = () =>
        events
          .pipe(postFilter(permitAll, { authentication: alice }))
          .subscribe({ next: note, complete: note, error: note });
      if (subscriber) runWith(subscriber, subscribe);
      else subscribe();
      runWith(bob, () => [events.next(1), events[end]()]);
    }
    expect(seen).toEqual(Array(4).fill(expected));
  });

  it('never run as the publisher of an anonymous stream', () => {
    const [events, seen] = [new Subject(), []];
    events.pipe(postFilter(permitAll)).subscribe(() => seen.push(me()));
    runWith(bob, () => events.next(1));
    expect(seen).toEqual(['anonymous']);
  });
});

it("runs a generator's body as its owner, whoever pulls", async () => {
  const names = async function* () {
    for (;;) yield me();
  };
  const iterator = runWith(alice, () => ix.withAuthentication()(names()))[Symbol.asyncIterator]();
  const steps = [await iterator.next(), await runWith(bob, () => iterator.next())];
  expect(steps.map(({ value }) => value)).toEqual(['alice', 'alice']);
});

it('runs what follows withAuthentication as the owner that it names, whoever subscribes', () => {
  const seen = [];
  runWith(alice, () =>
    of(1)
      .pipe(withAuthentication(bob))
      .subscribe(() => seen.push(me())),
  );
  expect(seen).toEqual(['bob']);
});

it('gives an iteration to whoever asked for the iterator, else to whoever first pulls', async () => {
  const guarded = ix.postFilter(isMine)(kinds[1].from(['alice', 'bob']));
  const iterate = () => guarded[Symbol.asyncIterator]();
  const steps = [runWith(alice, iterate), iterate()].map((iterator) =>
    runWith(bob, () => iterator.next()),
  );
  expect(await Promise.all(steps)).toMatchObject([{ value: 'alice' }, { value: 'bob' }]);
});
