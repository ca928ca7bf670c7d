import {
  BehaviorSubject,
  defer,
  finalize,
  map,
  mergeMap,
  of,
  publishReplay,
  refCount,
  ReplaySubject,
  share,
  shareReplay,
  Subject,
  switchMap,
} from 'rxjs';
import {
  bindAuthentication,
  can,
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  permitAll,
  runAs,
  runWith,
  secure as secureAsync,
} from 'stream-authz';
import { postFilter, preAuthorize, secure, withAuthentication } from 'stream-authz/rxjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { kinds, misuse, settle } from '../support/kinds.js';
import { admin, alice, bob } from '../support/users.js';

const [{ consume }] = kinds;
const me = () => currentAuthentication().name;
const isMine = (owner, { authentication }) => owner === authentication.name;
const refused = { values: [], errors: [misuse(/share\(\).*second user.*Share first/)] };
const read = (user, stream, options) =>
  user ? runWith(user, () => consume(stream), options) : consume(stream);

let changes;
beforeEach(() => {
  changes = new Subject();
});
const publish = async () => {
  runWith(admin, () => ['alice', 'bob', 'anonymous'].forEach((owner) => changes.next(owner)));
  await settle();
};

const keepMine = secureAsync(async (owner) => [owner], { postFilter: isMine });
const CHECKS = {
  'a filter': () => changes.pipe(postFilter(isMine)),
  'a filter that names the subscriber': () =>
    changes.pipe(postFilter(isMine, { authentication: alice })),
  'a secured call': () => defer(secure(() => changes, { postFilter: isMine })),
  'a call under runAs': () =>
    defer(() =>
      runAs(
        { roles: ['X'] },
        secure(() => changes, { postFilter: isMine }),
      ),
    ),
  'an async call in a callback': () =>
    changes.pipe(
      mergeMap(keepMine),
      mergeMap((kept) => kept),
    ),
  can: () =>
    changes.pipe(
      mergeMap(async (owner) => ((await can(isMine, owner)) ? [owner] : [])),
      mergeMap((kept) => kept),
    ),
};
const SHARES = {
  share: (source) => source.pipe(share()),
  shareReplay: (source) => source.pipe(shareReplay(1)),
  'two shares': (source) => source.pipe(share(), map(String), shareReplay(1)),
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- programs still write it
  publishReplay: (source) => source.pipe(publishReplay(1), refCount()),
};

describe.each(Object.entries(SHARES))('%s after', (_, shared) => {
  describe.each(Object.entries(CHECKS))('%s', (_, check) => {
    it('refuses whoever joins, before or after an element, and its user goes on', async () => {
      const stream = shared(check());
      const [hers, early] = [read(alice, stream), read(bob, stream)];
      await publish();
      const late = [read(bob, stream), read(undefined, stream)];
      await publish();
      expect([hers.values, hers.errors]).toEqual([['alice', 'alice'], []]);
      expect([early, ...late]).toMatchObject([refused, refused, refused]);
    });

    it("serves the same user's other sessions", async () => {
      const stream = shared(check());
      const runs = [alice, createAuthentication({ name: 'alice', roles: ['USER'] })].map((her) =>
        read(her, stream),
      );
      await publish();
      expect(runs).toMatchObject(Array(2).fill({ values: ['alice'], errors: [] }));
    });
  });
});

it('refuses a replay of a call that has completed', () => {
  const stream = defer(secure(() => of(me()), { preAuthorize: permitAll })).pipe(shareReplay(1));
  expect([alice, bob, alice].map((user) => read(user, stream))).toMatchObject([
    { values: ['alice'] },
    refused,
    { values: ['alice'] },
  ]);
});

it.each(Object.values(CHECKS))('refuses at a second share that joined the first', async (check) => {
  const first = check().pipe(share());
  read(alice, first);
  const second = first.pipe(share());
  const runs = [alice, bob].map((user) => read(user, second));
  await publish();
  expect(runs).toMatchObject([{ values: ['alice'] }, refused]);
});

it('serves the next user once it has been reset, unless its Subject still holds elements', async () => {
  const replay = new ReplaySubject(1);
  const later = [share(), share({ connector: () => replay })].map((shared) => {
    const stream = changes.pipe(postFilter(isMine), shared);
    const { cancel } = read(alice, stream);
    changes.next('alice');
    cancel();
    return read(bob, stream);
  });
  await publish();
  expect(later).toMatchObject([{ values: ['bob'], errors: [] }, refused]);
});

describe('another session of the same user', () => {
  it.each([
    ['other roles', { roles: [] }],
    ['another level', { roles: ['USER'], level: 'remembered' }],
    ['other factors', { roles: ['USER'], factors: { otp: true } }],
  ])('is refused if it has %s', (_, options) => {
    const stream = changes.pipe(postFilter(isMine), share());
    read(alice, stream);
    expect(read(createAuthentication({ name: 'alice', ...options }), stream)).toMatchObject(
      refused,
    );
  });

  it('is refused what was granted under runAs', () => {
    const stream = changes.pipe(postFilter(isMine), share());
    runWith(alice, () => runAs({ roles: ['ADMIN'] }, () => consume(stream)));
    expect(read(alice, stream)).toMatchObject(refused);
  });

  it('ends at its own sign-out or abort, cannot come back for a replay, and the first goes on', async () => {
    const stream = changes.pipe(postFilter(isMine), shareReplay(1));
    const [live, request] = [liveAuthentication(alice), new AbortController()];
    const runs = [
      read(alice, stream),
      read(live, stream),
      read(alice, stream, { signal: request.signal }),
    ];
    await publish();
    live.revoke();
    request.abort('gone');
    await publish();
    expect([...runs, read(live, stream)]).toMatchObject([
      { values: ['alice', 'alice'], errors: [] },
      { values: ['alice'], errors: [{ status: 401, reason: 'revoked' }] },
      { values: ['alice'], errors: ['gone'] },
      { values: [], errors: [{ status: 401 }] },
    ]);
  });
});

it('keeps visitors apart, and nobody from a user', () => {
  const visitor = () => createAuthentication({ name: 'guest', level: 'anonymous' });
  for (const [first, second] of [
    [visitor(), visitor()],
    [undefined, bob],
  ]) {
    const stream = changes.pipe(preAuthorize(permitAll), share());
    read(first, stream);
    expect(read(second, stream)).toMatchObject(refused);
  }
});

it("refuses a user what was granted to nobody, in a callback of a user's publishing", async () => {
  const call = secure(() => of(me()), { preAuthorize: permitAll });
  const stream = changes.pipe(switchMap(call), share());
  const runs = [undefined, bob].map((user) => read(user, stream));
  await publish();
  expect(runs).toMatchObject([{ values: Array(3).fill('anonymous') }, refused]);
});

it("ends at its subscriber's abort, though the check names that user without the signal", async () => {
  const request = new AbortController();
  const stream = changes.pipe(postFilter(isMine, { authentication: alice }), share());
  const run = read(alice, stream, { signal: request.signal });
  request.abort('gone');
  await publish();
  expect(run).toMatchObject({ values: [], errors: ['gone'] });
});

describe('a share before the filter', () => {
  const account = createAuthentication({ name: 'service' });
  const feed = secure(() => changes, { preAuthorize: permitAll });

  it.each([
    ['a source', () => changes.pipe(share())],
    ['an option', () => changes.pipe(postFilter(permitAll, { authentication: account }), share())],
    ['runWith', () => runWith(account, () => defer(feed)).pipe(share())],
    ['runWith around the share', () => runWith(account, () => defer(feed).pipe(share()))],
    ['a bound call', () => defer(bindAuthentication(feed, account)).pipe(shareReplay(1))],
    ['withAuthentication', () => defer(feed).pipe(withAuthentication(account), share())],
    ['a call at start-up', () => feed().pipe(share())],
  ])('serves each user, whoever signs out first: %s', async (_, shared) => {
    const stream = shared().pipe(postFilter(isMine));
    const [live, request] = [liveAuthentication(alice), new AbortController()];
    const runs = [read(live, stream, { signal: request.signal }), read(bob, stream)];
    await publish();
    live.revoke();
    request.abort();
    await publish();
    expect(runs).toMatchObject([
      { values: ['alice'], errors: [{ status: 401 }] },
      { values: ['bob', 'bob'], errors: [] },
    ]);
  });

  it('takes no check after it for its own, though it emits while it connects', () => {
    const shared = new BehaviorSubject(0).pipe(shareReplay(1));
    const call = secure(() => of(me()), { preAuthorize: permitAll });
    const stream = defer(() => shared).pipe(switchMap(call), postFilter(permitAll));
    expect([undefined, alice, bob].map((user) => read(user, stream).values)).toEqual([
      ['anonymous'],
      ['alice'],
      ['bob'],
    ]);
  });

  it('ends its source as the user who started it', () => {
    const names = [];
    const stream = changes.pipe(
      finalize(() => names.push(me())),
      share(),
    );
    for (const { cancel } of [read(alice, stream), read(bob, stream)]) cancel();
    expect(names).toEqual(['alice']);
  });
});

it('lets a user publish what she has read', async () => {
  const forwarded = new Subject();
  runWith(alice, () => changes.pipe(postFilter(isMine), share()).subscribe(forwarded));
  const result = read(bob, forwarded.pipe(postFilter(permitAll), share()));
  await publish();
  expect([result.values, result.errors]).toEqual([['alice'], []]);
});
