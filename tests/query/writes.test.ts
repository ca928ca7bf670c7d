import {
  anyOf,
  authorizeAll,
  authorizeSearch,
  authorizeWrite,
  bulk,
  cached,
  can,
  createAuthentication,
  deny,
  embedded,
  hasAuthority,
  hasFactor,
  hasRole,
  liveAuthentication,
  not,
  permissionFlags,
  permitAll,
  related,
  runWith,
  subscribeToAudit,
  via,
  whole,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { where } from 'stream-authz/query';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { misuse, range } from '../support/kinds.js';
import { admin, alice, bob } from '../support/users.js';

const isOwner = where(({ name }) => ({ owner: name }));
const revoked = liveAuthentication(admin);
revoked.revoke();

/** 'granted', or a denial's field, or else its status. */
const outcomeOf = (check) =>
  check.then(
    () => 'granted',
    (error) => (error.name === 'AccessDeniedError' ? (error.reason?.field ?? error.status) : error),
  );

describe('authorizeAll', () => {
  it('asks in batches, with the target, and grants only if every row is granted', async () => {
    const ask = vi.fn(async (ids) => ids.map((id) => id < 150));
    const options = { authentication: alice, target: 'tx' };
    await authorizeAll(bulk(ask), range(150), options);
    expect(ask.mock.calls.map(([ids, { target }]) => [ids.length, target])).toEqual([
      [100, 'tx'],
      [50, 'tx'],
    ]);
    expect(await outcomeOf(authorizeAll(bulk(ask), new Set(range(151)), options))).toBe(403);
  });

  it('judges a moved row afresh, and leaves no answer about it in a cache', async () => {
    const rule = cached(isOwner, { key: ({ id }) => id, ttlMs: 60_000, max: 10 });
    const [row, moved] = [
      { id: 1, owner: 'alice' },
      { id: 1, owner: 'bob' },
    ];
    expect(await can(rule, row, { authentication: alice })).toBe(true);
    expect(await outcomeOf(authorizeAll(rule, [moved], { authentication: alice }))).toBe(403);
    await authorizeAll(rule, [moved], { authentication: bob });
    expect(await can(rule, row, { authentication: bob })).toBe(false);
  });

  it('grants an empty list, unless the user has been revoked', async () => {
    expect(await outcomeOf(authorizeAll(isOwner, []))).toBe('granted');
    expect(await outcomeOf(authorizeAll(isOwner, [], { authentication: revoked }))).toBe(401);
  });

  it.each(
    [undefined, 'ab', {}, new Map(), Promise.resolve([]), [[{}]], [Promise.resolve({})]].map(
      (rows) => [rows],
    ),
  )('refuses %o', async (rows) => {
    await expect(authorizeAll(() => true, rows)).rejects.toEqual(misuse(/^authorizeAll/));
  });
});

describe('authorizeWrite', () => {
  const before = { id: 1, owner: 'alice', title: 'Plan', locked: true };
  const isUnlocked = ({ locked }) => !locked || deny('locked');
  const canEdit = anyOf(hasRole('ADMIN'), isOwner);
  const fields = {
    id: false,
    title: true,
    locked: true,
    'meta.color': true,
    owner: hasRole('ADMIN'),
    body: isUnlocked,
  };
  const write = (user, given, options = { fields }) =>
    outcomeOf(runWith(user, () => authorizeWrite(canEdit, given, options)));
  const update = (user, patch) => write(user, { before, patch, after: { ...before, ...patch } });

  it('needs a grant of the row as it was and as it will be', async () => {
    expect(await update(alice, { title: 'New', 'meta.color': 'red' })).toBe('granted');
    expect(await update(alice, {})).toBe('granted');
    expect(await update(admin, { owner: 'bob' })).toBe('granted');
    expect(await update(bob, { owner: 'bob' })).toBe(403);
    expect(await write(alice, { before, after: { owner: 'bob' } }, {})).toBe(403);
    expect([await write(alice, { before }), await write(bob, { before })]).toEqual([
      'granted',
      403,
    ]);
  });

  it("has a field's rule judge the stored row, or else the new one", async () => {
    const patch = { locked: false, body: 'Text' };
    const after = { ...before, ...patch };
    await expect(
      authorizeWrite(permitAll, { before, patch, after }, { fields }),
    ).rejects.toMatchObject({ reason: 'locked' });
    expect(await write(alice, { before: null, patch, after })).toBe('granted');
    expect(await write(alice, { patch, after: before })).toBe(403);
  });

  it.each([
    ['owner', { owner: 'alice' }],
    ['id', { title: 'New', id: undefined }],
    ['title.x', { 'title.x': 1 }],
    ['meta', { meta: { color: 'red' } }],
    ['$set', { $set: { title: 'New' } }],
    ['__proto__', JSON.parse('{ "__proto__": { "title": "New" } }')],
    ['constructor', { constructor: 1 }],
    ['Symbol(op)', { [Symbol('op')]: 1 }],
    ['x'.repeat(100), { ['x'.repeat(5000)]: 1 }],
  ])('denies the key %s, and names it', async (field, patch) => {
    expect(await update(alice, patch)).toBe(field);
  });

  it("names the scope that a field's rule needs", async () => {
    const options = { fields: { a: hasAuthority('SCOPE_edit') }, authentication: alice };
    await expect(
      authorizeWrite(isOwner, { before, patch: { a: 1 } }, options),
    ).rejects.toMatchObject({ scopes: ['edit'], reason: { field: 'a' } });
  });

  it('asks a rule once for all of its keys, with the target, and tells the audit the field', async () => {
    const events = [];
    onTestFinished(subscribeToAudit((event) => void events.push(event)));
    const ask = vi.fn(async (_, { target }) => target === 'tx');
    const options = { fields: { a: ask, b: ask, c: hasFactor('otp') }, target: 'tx' };
    await expect(
      runWith(alice, () =>
        authorizeWrite(isOwner, { before, patch: { a: 1, b: 2, c: 3 } }, options),
      ),
    ).rejects.toMatchObject({ factors: ['otp'], reason: { field: 'c' } });
    expect(ask).toHaveBeenCalledTimes(1);
    expect(events).toContainEqual(
      expect.objectContaining({ type: 'denied', check: 'authorizeWrite', field: 'c' }),
    );
  });

  it('keeps clear of a cache, in which one version of a row would answer for another', async () => {
    const rule = cached(isOwner, { key: ({ id }) => id, ttlMs: 60_000, max: 10 });
    const after = { ...before, owner: 'bob' };
    expect(await can(rule, before, { authentication: alice })).toBe(true);
    expect(
      await outcomeOf(authorizeWrite(rule, { before, after }, { authentication: alice })),
    ).toBe(403);
    await authorizeWrite(rule, { after }, { authentication: bob });
    expect(await can(rule, before, { authentication: bob })).toBe(false);
  });

  const after = { ...before };
  it.each([
    [{ patch: {} }, { fields }, /neither before nor after/],
    [{ before: null }, {}, /neither before nor after/],
    [{ before, after: before }, {}, /Copy it first/],
    [{ before, afer: after }, {}, /"afer"/],
    [{ before, patch: {} }, {}, /fields: \{ title: true \}/],
    [{ before, after }, { fields }, /patch: got undefined/],
    [{ before, patch: null }, { fields }, /patch: got null/],
    [{ before, patch: [{ owner: 'bob' }] }, { fields }, /patch: got an array/],
    [{ before, patch: '{}' }, { fields }, /patch: got a string/],
    [{ before, patch: new Map([['owner', 'bob']]) }, { fields }, /entries\(dto\)/],
    [{ before, patch: Object.create({ owner: 'bob' }) }, { fields }, /entries\(dto\)/],
    [{ before }, { fields: ['title'] }, /fields: got an array/],
    [{ before }, { fields: { $set: true } }, /\$set: patch/],
    [{ before }, { fields: { a: { b: true } } }, /true or a rule/],
    [{ before: [before] }, {}, /an array to judge/],
  ])('refuses %o with %o', async (given, options, pattern) => {
    expect(await write(admin, given, options)).toEqual(misuse(pattern));
  });
});

describe('authorizeSearch', () => {
  const hr = createAuthentication({ name: 'hilda', roles: ['HR'] });
  const isHr = hasRole('HR');
  const shape = {
    name: true,
    wage: anyOf(isHr, isOwner),
    bonus: anyOf(isOwner, expression("hasRole('HR')")),
    phone: not(where(async ({ name }) => name !== 'hilda' && { listed: false }, { ttlMs: 1000 })),
    review: isOwner,
    notes: () => true,
    grade: via('team', isHr),
    address: { city: true, street: isHr },
    bank: embedded({ country: true, iban: anyOf(isHr, isOwner) }),
    team: related({ title: true, lead: related({ name: true, wage: isHr }) }),
    reports: related({ name: true }, { only: anyOf(isHr, isOwner) }),
    settings: whole(),
    history: whole(isHr),
    can: permissionFlags({ edit: permitAll }),
  };
  const search = (authentication, ...names) =>
    outcomeOf(authorizeSearch(shape, names, { authentication }));

  it.each([
    'name',
    'address.city',
    'bank.country',
    'team.title',
    'team.lead.name',
    'settings',
    'settings.für-mich.0',
  ])('grants %s to everyone', async (name) => {
    expect(await search(alice, name, name)).toBe('granted');
  });

  it.each([
    'wage',
    'bonus',
    'phone',
    'address.street',
    'bank.iban',
    'team.lead.wage',
    'reports.name',
    'history',
    'history.a',
  ])('grants %s only to a user who sees it on every row', async (name) => {
    expect([await search(hr, 'name', name), await search(alice, 'name', name)]).toEqual([
      'granted',
      name,
    ]);
  });

  it.each([
    ...[
      'review',
      'notes',
      'grade',
      'address',
      'team',
      'team.lead',
      'team.budget',
      'can',
      'can.edit',
    ],
    ...['ssn', '', 'Name', ' name', '-name', 'name.', 'name.length', 'constructor', '__proto__'],
    ...[
      'settings.',
      'settings.$where',
      "settings.a' or wage > 90",
      'address.city.x',
      'address..city',
    ],
  ])('denies %j to everyone', async (name) => {
    expect(await search(hr, name)).toBe(name);
  });

  it('fails if a rule does, and denies a revoked user', async () => {
    const broken = where(() => Promise.reject(new Error('down')), { ttlMs: 1 });
    await expect(authorizeSearch({ a: not(broken) }, ['a'])).rejects.toMatchObject({
      code: 'RULE_FAILED',
    });
    expect([await search(revoked), await search(revoked, 'name')]).toEqual([401, 401]);
  });

  it.each([['name'], [undefined], [{ name: 1 }], [[['name']]], [[undefined]]])(
    'refuses the fields %j',
    async (names) => {
      await expect(authorizeSearch(shape, names)).rejects.toEqual(misuse(/array of strings/));
    },
  );
});
