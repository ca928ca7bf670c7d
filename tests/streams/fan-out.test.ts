import { createMongoAbility } from '@casl/ability';
import { filter, map, Subject } from 'rxjs';
import {
  allOf,
  anyOf,
  ConfigurationError,
  createAuthentication,
  currentAuthentication,
  hasFactor,
  hasRole,
  liveAuthentication,
  not,
  runWith,
  subscribeToAudit,
  via,
} from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { expression } from 'stream-authz/expression';
import { narrowed, where } from 'stream-authz/query';
import {
  fanOut,
  liveView,
  postFilter,
  preAuthorize,
  secure,
  whileAuthorized,
  withAuthentication,
} from 'stream-authz/rxjs';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { admin, alice, bob } from '../support/users.js';

const isOwner = where(({ name }) => ({ owner: name }));
const tick = () => new Promise(setImmediate);
const key = (doc) => doc.id;

let changes, feed, judged;
beforeEach(() => {
  changes = new Subject();
  feed = fanOut(changes);
  judged = [];
  onTestFinished(subscribeToAudit(({ user }) => judged.push(user), { grants: true }));
});
afterEach(() => vi.useRealTimers());

function follow(user, streamOf) {
  const log = [];
  const observer = { next: (each) => log.push(each), error: (error) => log.push(error) };
  const subscription = runWith(user, () => streamOf().subscribe(observer));
  onTestFinished(() => subscription.unsubscribe());
  return log;
}

/** The users whose rule is asked about the event. */
async function askedAbout(event) {
  await tick();
  judged.length = 0;
  changes.next(event);
  await tick();
  return judged.toSorted();
}

describe('who is asked', () => {
  const abilityOf = ({ name }) =>
    createMongoAbility([{ action: 'read', subject: 'Doc', conditions: { owner: name } }]);
  const id = (text) => Object.create({ _bsontype: 'ObjectId', toHexString: () => text });
  const byCasl = casl(abilityOf, { action: 'read', mapping: { type: 'Doc' } });

  it.each([
    ['an equality', isOwner, { owner: 'bob' }],
    ['$in', where(({ name }) => ({ team: { $in: [name, 'all'] } })), { team: 'bob' }],
    [
      '$contains',
      where(({ name }) => ({ to: { $contains: name } })),
      { to: new Set(['x', 'bob']) },
    ],
    ['$overlaps', where(({ name }) => ({ to: { $overlaps: [name, 'all'] } })), { to: ['bob'] }],
    ['$some', where(({ name }) => ({ to: { $some: { name } } })), { to: [{ name: 'bob' }] }],
    ['a path', where(({ name }) => ({ 'space.owner': name })), { space: { owner: 'bob' } }],
    ['an id', where(({ name }) => ({ owner: id(name) })), { owner: id('bob') }],
    ['a date', where(({ name }) => ({ at: new Date(name.length) })), { at: new Date(3) }],
    [
      'a shared value first',
      where(({ name }) => ({ open: true, owner: name })),
      { open: true, owner: 'bob' },
    ],
    ['anyOf', anyOf(hasRole('ADMIN'), isOwner), { owner: 'bob' }],
    ['allOf', allOf(() => true, isOwner), { owner: 'bob' }],
    [
      'narrowed',
      narrowed(
        async () => true,
        ({ name }) => ({ owner: name }),
      ),
      { owner: 'bob' },
    ],
    ['via', via('space', isOwner), { space: { owner: 'bob' } }],
    ['an expression', expression('filterObject.owner == authentication.name'), { owner: 'bob' }],
    ['CASL', byCasl, { owner: 'bob' }],
    ['CASL on a list', byCasl, { owner: ['x', 'bob'] }],
  ])('only the recipient, under %s', async (_, rule, event) => {
    const logs = [alice, bob].map((user) => follow(user, () => feed.pipe(postFilter(rule))));
    expect(await askedAbout(event)).toEqual(['bob']);
    expect(logs).toEqual([[], [event]]);
  });

  it.each([
    ['a secured function', () => secure(() => feed, { postFilter: isOwner })()],
    ['preAuthorize', () => feed.pipe(preAuthorize(hasRole('USER')), postFilter(isOwner))],
    ['withAuthentication', () => feed.pipe(withAuthentication(), postFilter(isOwner))],
    ['a live view', () => feed.pipe(liveView(isOwner, { key, load: async () => [] }))],
  ])('only the recipient, through %s', async (_, streamOf) => {
    for (const user of [alice, bob]) follow(user, streamOf);
    expect(await askedAbout({ id: 1, owner: 'bob' })).toEqual(['bob']);
  });

  it('a subscriber with no such test, and one with no guard, get every event', async () => {
    const event = { owner: 'cy' };
    const logs = [
      follow(admin, () => feed.pipe(postFilter(anyOf(hasRole('ADMIN'), isOwner)))),
      follow(bob, () => feed.pipe(postFilter(not(isOwner)))),
      follow(alice, () => feed),
    ];
    expect(await askedAbout(event)).toEqual(['admin', 'bob']);
    expect(logs).toEqual([[event], [event], [event]]);
  });

  it('each judges the members, and not the field of the same name', async () => {
    const log = follow(alice, () => feed.pipe(postFilter(isOwner, { each: 'items', keep: [] })));
    await askedAbout({ owner: 'bob', items: [{ owner: 'alice' }] });
    expect(log).toEqual([{ items: [{ owner: 'alice' }] }]);
  });

  it.each([
    [{}],
    [{ owner: 7 }],
    [[{ owner: 'bob' }]],
    [null],
    [Object.defineProperty({}, 'owner', { get: () => JSON.parse('') })],
  ])('everyone, about an event whose field cannot be read: %#', async (event) => {
    const logs = [alice, bob].map((user) => follow(user, () => feed.pipe(postFilter(isOwner))));
    await askedAbout(event);
    expect(logs).toEqual([[expect.any(Error)], [expect.any(Error)]]);
  });

  it('a subscriber who has left makes nobody need its fields', async () => {
    follow(alice, () => feed.pipe(postFilter(isOwner)));
    runWith(bob, () => feed.pipe(postFilter(where({ team: 'red' }))).subscribe()).unsubscribe();
    expect(await askedAbout({ owner: 'cy' })).toEqual([]);
  });
});

describe('a condition that changes', () => {
  const inTeam = where(({ details }) => ({ team: details }));
  const member = (team) => createAuthentication({ name: 'ann', roles: ['USER'], details: team });

  it('misses no event after an update, and then skips again', async () => {
    const user = liveAuthentication(member('red'));
    const log = follow(user, () => feed.pipe(postFilter(anyOf(hasRole('ADMIN'), inTeam))));
    await tick();
    user.update(member('blue'));
    changes.next({ team: 'blue' });
    expect(await askedAbout({ team: 'red' })).toEqual([]);
    expect(log).toEqual([{ team: 'blue' }]);
  });

  it.each([
    ['after', (filtered, watched) => feed.pipe(filtered, watched)],
    ['further after', (filtered, watched) => feed.pipe(filtered, filter(Boolean), watched)],
    ['before', (filtered, watched) => feed.pipe(watched, filtered)],
  ])('is read again at a recheck of whileAuthorized %s the filter', async (_, pipe) => {
    const [teams, recheck] = [['red'], new Subject()];
    const rule = where(() => ({ team: { $in: teams } }));
    const log = follow(alice, () =>
      pipe(postFilter(rule), whileAuthorized(hasRole('USER'), { recheck })),
    );
    expect(await askedAbout({ team: 'blue' })).toEqual([]);
    teams.push('blue');
    recheck.next();
    changes.next({ team: 'blue' });
    expect(log).toEqual([{ team: 'blue' }]);
  });

  it('gives a user the event on which another subscriber promotes them', () => {
    const user = liveAuthentication(member('red'));
    follow(admin, () => feed.pipe(map(({ team }) => user.update(member(team)))));
    const log = follow(user, () => feed.pipe(postFilter(inTeam)));
    changes.next({ team: 'blue' });
    expect(log).toEqual([{ team: 'blue' }]);
  });

  it("drops an async filter's result at a recheck further down", async () => {
    const [teamOf, recheck] = [vi.fn(async () => ({ team: 'red' })), new Subject()];
    const watched = whileAuthorized(hasRole('USER'), { recheck });
    const log = follow(alice, () => feed.pipe(postFilter(where(teamOf, { ttlMs: 1e6 })), watched));
    await tick();
    teamOf.mockResolvedValue({ team: 'blue' });
    recheck.next();
    await askedAbout({ team: 'red' });
    await askedAbout({ team: 'blue' });
    expect(log).toEqual([{ team: 'blue' }]);
  });

  it('keeps a test against the clock live', async () => {
    let time = 0;
    const rule = where(({ name }) => ({ owner: name, at: { $lte: time } }));
    const log = follow(alice, () => feed.pipe(postFilter(rule)));
    await askedAbout({ owner: 'alice', at: 5 });
    time = 9;
    await askedAbout({ owner: 'alice', at: 6 });
    expect(log).toEqual([{ owner: 'alice', at: 6 }]);
  });

  it.each([
    [
      'a bean',
      (office) =>
        expression('@office.isOpen and filterObject.owner == authentication.name', {
          beans: { office },
        }),
    ],
    ['a variable', (office) => expression('#office.isOpen', { variables: { office } })],
    [
      'a look-up in narrowed',
      (office) =>
        narrowed(
          () => office.isOpen,
          async ({ name }) => office.isOpen && { owner: name },
        ),
    ],
  ])('keeps %s live', async (_, ruleOf) => {
    const office = { isOpen: false };
    const log = follow(alice, () => feed.pipe(postFilter(ruleOf(office))));
    await tick();
    office.isOpen = true;
    await askedAbout({ owner: 'alice' });
    expect(log).toEqual([{ owner: 'alice' }]);
  });

  it("is read again after an async filter's ttlMs, with the look-up that judges", async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const teamOf = vi.fn(async () => ({ team: 'red' }));
    const log = follow(alice, () => feed.pipe(postFilter(where(teamOf, { ttlMs: 1000 }))));
    expect(await askedAbout({ team: 'blue' })).toEqual([]);
    await askedAbout({ team: 'red' });
    teamOf.mockResolvedValue({ team: 'blue' });
    vi.setSystemTime(Date.now() + 1000);
    await askedAbout({ team: 'blue' });
    expect(await askedAbout({ team: 'red' })).toEqual([]);
    expect([log, teamOf.mock.calls.length]).toEqual([[{ team: 'red' }, { team: 'blue' }], 2]);
  });

  it('is read again when a factor gets too old', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const user = createAuthentication({ name: 'ann', factors: { otp: Date.now() } });
    const rule = allOf(not(hasFactor('otp', { withinMs: 1000 })), isOwner);
    const log = follow(user, () => feed.pipe(postFilter(rule)));
    expect(await askedAbout({ owner: 'ann' })).toEqual([]);
    vi.setSystemTime(Date.now() + 1000);
    await askedAbout({ owner: 'ann' });
    expect(log).toEqual([{ owner: 'ann' }]);
  });
});

describe('a live view', () => {
  const events = (log) =>
    log
      .filter(({ type }) => type === 'set' || type === 'remove')
      .map(({ type, key }) => `${type} ${key}`);

  it('gets the change that takes an entity away, and no later one', async () => {
    const load = async () => [{ id: 1, owner: 'alice' }];
    const log = follow(alice, () => feed.pipe(liveView(isOwner, { key: (doc) => doc.id, load })));
    expect(await askedAbout({ id: '1', owner: 'bob' })).toEqual(['alice']);
    expect(await askedAbout({ id: 1, owner: 'cy' })).toEqual([]);
    expect(events(log)).toEqual(['set 1', 'remove 1']);
  });

  it.each([0, 1])('gets it after the change that made subscriber %i emit it', (place) => {
    const takeAway = (doc) => doc.owner === 'alice' && changes.next({ ...doc, owner: 'bob' });
    const starts = [() => follow(alice, () => feed.pipe(liveView(isOwner, { key })))];
    starts.splice(place, 0, () => follow(admin, () => feed.pipe(map(takeAway))));
    const logs = starts.map((start) => start());
    changes.next({ id: 1, owner: 'alice' });
    expect(events(logs[1 - place])).toEqual(['set 1', 'remove 1']);
  });

  it('gets it while the entity is still being judged', async () => {
    const log = follow(alice, () =>
      feed.pipe(
        liveView(
          allOf(isOwner, async () => true),
          { key },
        ),
      ),
    );
    await tick();
    changes.next({ id: 1, owner: 'alice' });
    changes.next({ id: 1, owner: 'bob' });
    await tick();
    expect(events(log)).toEqual(['set 1', 'remove 1']);
  });

  it.each([
    ['a closure', (user) => (doc) => `${user.name}:${doc.id}`],
    ['the user in scope', () => (doc) => `${currentAuthentication().name}:${doc.id}`],
  ])('gets it under a key that reads %s', async (_, keyOf) => {
    const logs = [bob, alice].map((user) =>
      follow(user, () => feed.pipe(liveView(isOwner, { key: keyOf(user) }))),
    );
    await askedAbout({ id: 1, owner: 'alice' });
    await askedAbout({ id: 1, owner: 'cy' });
    expect(logs.map(events)).toEqual([[], ['set alice:1', 'remove alice:1']]);
  });
});

describe('its source', () => {
  it("serves one user if it has that user's check", () => {
    const shared = fanOut(changes.pipe(postFilter(isOwner)));
    const logs = [alice, bob].map((user) => follow(user, () => shared));
    changes.next({ owner: 'alice' });
    expect(logs).toEqual([[{ owner: 'alice' }], [expect.any(ConfigurationError)]]);
  });

  it('notifies each subscriber as that subscriber', () => {
    const named = () =>
      feed.pipe(
        filter(Boolean),
        map(() => currentAuthentication().name),
      );
    const logs = [alice, bob].map((user) => follow(user, named));
    runWith(admin, () => changes.next({}));
    expect(logs).toEqual([['alice'], ['bob']]);
  });

  it('must be an Observable', () => {
    expect(() => fanOut([1])).toThrow('fanOut(from(changes))');
  });
});
