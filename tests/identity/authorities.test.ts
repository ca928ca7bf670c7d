import { defer, of, Subject } from 'rxjs';
import {
  anonymous,
  authenticationFromClaims,
  can,
  createAuthentication,
  createHierarchy,
  currentAuthentication,
  hasRole,
  isAuthenticated,
  liveAuthentication,
  runAs,
  runWith,
} from 'stream-authz';
import { secure, withAuthentication } from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import { deniedAfter, ended, forBothKinds, misuse, range, settle } from '../support/kinds.js';
import { alice } from '../support/users.js';

const ZITADEL = 'urn:zitadel:iam:org:project:roles';

describe('createHierarchy', () => {
  const expand = (chains, ...roles) =>
    createAuthentication({ name: 'a', roles, hierarchy: createHierarchy(chains) }).authorities;

  it('is transitive across both texts, and allows diamonds', () => {
    const chains = { roles: 'A > B > D\nA > C > D', authorities: 'ROLE_D > doc:write > doc:read' };
    expect(expand(chains, 'A')).toEqual([
      'ROLE_A',
      'ROLE_B',
      'ROLE_C',
      'ROLE_D',
      'doc:write',
      'doc:read',
    ]);
    expect(expand(chains, 'C')).toEqual(['ROLE_C', 'ROLE_D', 'doc:write', 'doc:read']);
  });

  it.each([
    'A>B>C',
    '\uFEFFA > B\r\n\r\n\tB > C\r\n',
    'A > B\rROLE_B\u00A0>\u00A0C',
    '  B > C\n  A > B  ',
  ])('reads %j', (roles) => {
    expect(expand({ roles }, 'A')).toEqual(['ROLE_A', 'ROLE_B', 'ROLE_C']);
  });

  it.each([
    ['Site Owners > Équipe Support', 'Site Owners', ['Équipe Support']],
    ["管理者 > サポート　担当 > Chef d'équipe", '管理者', ['サポート　担当', "Chef d'équipe"]],
    ['A > می\u200Cخوان', 'A', ['می\u200Cخوان']],
    ['# A > X\n#A > Y > Z\n  # why\nA > B # note > C\nB > D #note', 'A', ['B', 'D']],
    ['C# > doc#read > #general', 'C#', ['doc#read', '#general']],
  ])('reads the names in %j', (roles, top, below) => {
    expect(expand({ roles }, top)).toEqual([top, ...below].map((role) => `ROLE_${role}`));
  });

  it.each([
    'A > # B',
    'ADMIN > STAFF AUDITOR > READER',
    'A > B  C',
    'A > ROLE_B ROLE_C > D',
    'A > B // note',
    'A > B → C',
    'A',
    'A >',
    '> A',
    'A >> B',
    'A > B B > C',
    'A->B',
    'A => B',
    'A < B',
    'A > B,C',
    'A > B;',
    '"A > B"',
    'A > \u200BB',
    'A\0 \0>\0B',
  ])('names the malformed line %j', (line) => {
    expect(() => createHierarchy({ roles: `X > Y\r\n${line}` })).toThrow(
      misuse(/roles: got a malformed line 2/),
    );
  });

  it.each([
    [{ roles: 'A > A' }, /ROLE_A > ROLE_A, closed by line 1/],
    [{ roles: 'X > A > B\n\nB > A' }, /cycle ROLE_A > ROLE_B > ROLE_A, closed by line 3/],
    [{ roles: 'A > B', authorities: 'ROLE_B > ROLE_A' }, /authorities: got the cycle/],
  ])('names the cycle in %o', (chains, message) => {
    expect(() => createHierarchy(chains)).toThrow(misuse(message));
  });

  it.each([
    ['one line', (names) => names.join(' > ')],
    ['lines from the top', (names) => links(names).join('\n')],
    ['lines from the bottom', (names) => links(names).reverse().join('\n')],
  ])('takes 1,000 levels and no more, as %s', (_, write) => {
    const chains = (levels) => ({ roles: write(range(levels).map((level) => `R${level}`)) });
    expect(expand(chains(1000), 'R0')).toHaveLength(1000);
    for (const levels of [1001, 20_000])
      expect(() => createHierarchy(chains(levels))).toThrow(misuse(/more than 1000 levels/));
  });
  const links = (names) => names.slice(1).map((name, index) => `${names[index]} > ${name}`);
});

it("gives no member the visitor's name", () => {
  const { name } = anonymous;
  for (const make of [
    () => createAuthentication({ name }),
    () => createAuthentication({ name, level: 'remembered' }),
    () => authenticationFromClaims({ sub: name }),
    () => authenticationFromClaims({ sub: '7' }, { name }),
  ]) {
    expect(make).toThrow(misuse(/a member named "anonymous".*Rename that account/));
  }
  expect(createAuthentication({ name, level: 'anonymous' }).name).toBe(name);
  expect(authenticationFromClaims({ sub: name }, { name: `user:${name}` }).level).toBe('full');
});

describe.each([
  ['Supabase', { is_anonymous: true }, { is_anonymous: false }],
  ["Supabase's public key", { role: 'anon' }, {}],
  ['Better Auth', { isAnonymous: true }, { isAnonymous: null }],
  [
    'Firebase',
    { firebase: { sign_in_provider: 'anonymous' } },
    { firebase: { sign_in_provider: 'password' } },
  ],
  ['Clerk', { sts: 'pending' }, { sts: 'active' }],
  ['Cognito', { amr: ['unauthenticated'] }, { amr: ['authenticated', 'accounts.google.com'] }],
  [
    'Nhost',
    { 'https://hasura.io/jwt/claims': { 'x-hasura-user-is-anonymous': 'true' } },
    { 'https://hasura.io/jwt/claims': { 'x-hasura-user-is-anonymous': 'false' } },
  ],
])('a token from %s', (_, ofVisitor, ofMember) => {
  const read = (marks, options) =>
    authenticationFromClaims(
      { sub: 'u7', role: 'authenticated', scope: 'read', acr: 'aal1', exp: 4e9, ...marks },
      { rolesClaim: 'role', ...options },
    );
  const member = { level: 'full', authorities: ['ROLE_authenticated', 'SCOPE_read'] };

  it('gives a visitor no more than a caller with no token has', async () => {
    const authentication = read(ofVisitor);
    expect(authentication).toMatchObject({ name: 'u7', expiresAt: 4e12, level: 'anonymous' });
    expect(authentication.authorities).toEqual(anonymous.authorities);
    expect(authentication.factors).toBeUndefined();
    expect(await can(isAuthenticated(), undefined, { authentication })).toBe(false);
  });

  it("is a member's without the mark, or if the program says so", () => {
    expect([read(ofMember), read(ofVisitor, { level: 'full' })]).toMatchObject([
      member,
      { level: 'full', authorities: expect.arrayContaining(['SCOPE_read']) },
    ]);
  });
});

describe('authenticationFromClaims', () => {
  it('reads sub, exp and scopes', () => {
    const claims = {
      sub: 'ann',
      exp: 4_000_000_000,
      scope: 'read  write',
      scp: ['send'],
      roles: ['ADMIN'],
    };
    expect(authenticationFromClaims(claims)).toEqual({
      name: 'ann',
      level: 'full',
      principal: claims,
      expiresAt: 4_000_000_000_000,
      authorities: ['SCOPE_read', 'SCOPE_write', 'SCOPE_send'],
    });
  });

  it.each([
    ['realm_access.roles', { realm_access: { roles: ['A'] } }, ['ROLE_A']],
    ['https://example.com/roles', { 'https://example.com/roles': ['A'] }, ['ROLE_A']],
    [['access', 'my.app'], { access: { 'my.app': ['A'] } }, ['ROLE_A']],
    ['access.my.app.roles', { access: { my: {}, 'my.app': { roles: ['A'] } } }, ['ROLE_A']],
    ['https://a.io/claims.roles', { 'https://a.io/claims': { roles: ['A'] } }, ['ROLE_A']],
    [['app_metadata', 'role'], { app_metadata: {}, role: 'authenticated' }, []],
    [['resource_access', 'app', 'roles'], { realm_access: { roles: ['A'] } }, []],
    ['role', { role: ' A\n' }, ['ROLE_A']],
    ['role', { role: '' }, []],
    ['groups', { groups: ['Sales, EMEA', 'CN=a,OU=b'] }, ['ROLE_Sales, EMEA', 'ROLE_CN=a,OU=b']],
    ['realm_access.roles', {}, []],
    ['constructor.name', {}, []],
  ])('reads roles from %j', (rolesClaim, claims, expected) => {
    expect(authenticationFromClaims({ sub: 'a', ...claims }, { rolesClaim }).authorities).toEqual(
      expected,
    );
  });

  it.each([
    ['Auth0', { permissions: ['read:notes'] }, { authoritiesClaim: 'permissions' }, ['read:notes']],
    ['Cognito', { 'cognito:groups': ['A'] }, { rolesClaim: 'cognito:groups' }, ['ROLE_A']],
    [
      'Entra',
      { roles: ['A'], scp: 'x y' },
      { rolesClaim: 'roles' },
      ['ROLE_A', 'SCOPE_x', 'SCOPE_y'],
    ],
    [
      'Zitadel',
      { [ZITADEL]: { A: { 1: 'acme.example', 2: 'other.example' }, B: { 2: 'other.example' } } },
      { rolesClaim: ZITADEL, organization: '1' },
      ['ROLE_A'],
    ],
    [
      "a list of Zitadel's objects",
      { [ZITADEL]: [{ A: { 1: 'acme.example' } }, { B: { 2: 'other.example' } }] },
      { rolesClaim: ZITADEL, organization: '2' },
      ['ROLE_B'],
    ],
    [
      'lists of organizations',
      { r: { A: [1], B: ['12'], C: true } },
      { rolesClaim: 'r', organization: '1' },
      ['ROLE_A', 'ROLE_C'],
    ],
    ['flags', { r: { A: true, B: false, C: null, D: [] } }, { rolesClaim: 'r' }, ['ROLE_A']],
    [
      'a list in a string',
      { r: 'ROLE_A, B C,' },
      { rolesClaim: 'r', separator: ',' },
      ['ROLE_A', 'ROLE_B C'],
    ],
    [
      "SCIM's objects",
      { r: [{ value: 'admin', display: 'Boss' }, 'user'], e: [{ value: 'read' }] },
      { rolesClaim: 'r', authoritiesClaim: 'e' },
      ['ROLE_admin', 'ROLE_user', 'read'],
    ],
    [
      'groups that have been fetched',
      { _claim_names: { groups: 'src1' }, hasgroups: true, groups: ['a'] },
      { rolesClaim: 'groups' },
      ['ROLE_a'],
    ],
    [
      'no roles, where only another claim is elsewhere',
      { _claim_names: { groups: 'src1' }, hasgroups: true },
      { rolesClaim: 'roles' },
      [],
    ],
    ['no groups', { hasgroups: false }, { rolesClaim: 'groups' }, []],
    ['an unsplit string', { p: 'a b' }, { authoritiesClaim: 'p', separator: false }, ['a b']],
  ])('reads %s', (_, claims, options, expected) => {
    expect(authenticationFromClaims({ sub: 'a', ...claims }, options).authorities).toEqual(
      expected,
    );
  });

  it.each([
    ['groups', { _claim_names: { groups: 'src1' } }],
    ['groups', { hasgroups: true }],
    [['groups'], { hasgroups: 'true', groups: null }],
    ['access.roles', { _claim_names: { access: 'src1' } }],
    ['https://example.com/roles', { _claim_names: { 'https://example.com/roles': 'src1' } }],
  ])('refuses %j where the token says %j', (place, claims) => {
    for (const option of ['rolesClaim', 'authoritiesClaim']) {
      expect(() => authenticationFromClaims({ sub: 'a', ...claims }, { [option]: place })).toThrow(
        misuse(/claim is elsewhere.*Fetch/),
      );
    }
  });

  it.each([
    [ZITADEL, {}, /organization: 'its id'/],
    ['urn:zitadel:iam:org:project:42:roles', {}, /organization: 'its id'/],
    ['r', { r: { ADMIN: { 2: 'other.example' } } }, /organization: 'its id'/],
    ['r', { r: { ADMIN: ['other'] } }, /organization: 'its id'/],
    [['roles', 'groups'], { roles: ['A'], groups: ['B'] }, /a list of claims/],
    [['roles', 'groups'], { roles: 'A' }, /a list of claims/],
    [['roles', 'groups'], { groups: ['B'] }, /a list of claims/],
    [['roles', 'groups'], { hasgroups: true }, /claim is elsewhere/],
    [['access.roles', 'groups'], { access: { roles: ['A'] } }, /a list of claims/],
    ...['A,B', 'A, B', 'A;B', 'A|B', 'A B', 'A\nB', '["A"]'].map((r) => [
      'r',
      { r },
      /several names.*separator: ','/,
    ]),
  ])('does not misread %j in %j', (place, claims, message) => {
    for (const option of ['rolesClaim', 'authoritiesClaim']) {
      expect(() =>
        authenticationFromClaims(Object.assign({ sub: 'a' }, claims), { [option]: place }),
      ).toThrow(misuse(message));
    }
  });

  it.each([
    [',', '["A","B"]'],
    [',', 'A;B'],
    [', ', 'A,B'],
    [' ', 'A, B'],
  ])('refuses what the separator %j leaves of %j', (separator, r) => {
    expect(() => authenticationFromClaims({ sub: 'a', r }, { rolesClaim: 'r', separator })).toThrow(
      misuse(/several names/),
    );
  });

  it.each([[{ display: 'admin' }], [{ value: '' }], [{ value: ['admin'] }]])(
    'refuses the role %j',
    (role) => {
      expect(() => authenticationFromClaims({ sub: 'a', r: [role] }, { rolesClaim: 'r' })).toThrow(
        misuse(/roles claim/),
      );
    },
  );

  it('takes a whole number as sub', () => {
    const names = [0, 42, 2n ** 60n].map((sub) => authenticationFromClaims({ sub }).name);
    expect(names).toEqual(['0', '42', '1152921504606846976']);
  });

  it('takes an early exp for what it says', () => {
    expect(authenticationFromClaims({ sub: 'a', exp: 5e6 }).expiresAt).toBe(5e9);
  });

  it('adds the clock tolerance to the expiry', () => {
    const { expiresAt } = authenticationFromClaims(
      { sub: 'a', exp: 4e9 },
      { clockToleranceMs: 30 },
    );
    expect(expiresAt).toBe(4e12 + 30);
  });

  it.each([
    [{ rolesClaim: 'r' }, /true, false or an object/],
    [{ rolesClaim: 'realm_access' }, /one step short/],
    [{ rolesClaim: 'resource_access' }, /one step short/],
    [{ separator: '' }, /separator/],
    [{ clockToleranceMs: -1 }, /clockToleranceMs/],
  ])('refuses the options %o', (options, message) => {
    const claims = {
      sub: 'a',
      r: { ADMIN: 'false' },
      realm_access: { roles: ['A'] },
      resource_access: { app: { roles: ['A'] } },
    };
    expect(() => authenticationFromClaims(claims, options)).toThrow(misuse(message));
  });

  it.each([
    [{}, /sub claim/],
    [{ sub: 2 ** 53 }, /lost digits/],
    [{ sub: 1.5 }, /not a safe integer/],
    [{ sub: 'a', exp: '4000000000' }, /exp claim/],
    [{ sub: 'a', exp: 4e12 }, /seconds/],
    [{ sub: 'a', scope: { read: true } }, /scope claim/],
    ['eyJhbGci', /verified payload/],
  ])('refuses %o', (claims, message) => {
    expect(() => authenticationFromClaims(claims)).toThrow(misuse(message));
  });
});

const asAdmin = (fn) => runAs({ roles: ['ADMIN'] }, fn);
const isAdmin = () => currentAuthentication().authorities.includes('ROLE_ADMIN');

describe('runAs', () => {
  it('adds exactly what is named, for that call alone', async () => {
    const hierarchy = createHierarchy({ roles: 'ADMIN > STAFF' });
    await runWith(createAuthentication({ name: 'ann', roles: ['USER'], hierarchy }), async () => {
      const inside = await asAdmin(() => Promise.resolve().then(currentAuthentication));
      expect(inside).toMatchObject({ name: 'ann', authorities: ['ROLE_USER', 'ROLE_ADMIN'] });
      expect(await can(hasRole('ADMIN'))).toBe(false);
    });
  });

  it.each([
    [
      'a secured function',
      secure(() => defer(() => of(isAdmin())), { preAuthorize: hasRole('ADMIN') }),
    ],
    ['withAuthentication', () => defer(() => of(isAdmin())).pipe(withAuthentication())],
  ])("never reaches the subscriber's callbacks from %s", (_, build) => {
    const stream = runWith(alice, () => asAdmin(() => runAs({ authorities: ['more'] }, build)));
    const seen = [];
    const subscribe = () =>
      stream.subscribe((inside) => seen.push([inside, isAdmin(), currentAuthentication().name]));
    subscribe();
    runWith(alice, subscribe);
    expect(seen).toEqual([
      [true, false, 'anonymous'],
      [true, false, 'alice'],
    ]);
  });

  it('does not reach the subscribers of what it publishes', () => {
    const [events, seen] = [new Subject(), []];
    runWith(alice, () => events.pipe(withAuthentication()).subscribe(() => seen.push(isAdmin())));
    runWith(alice, () => asAdmin(() => events.next(1)));
    expect(seen).toEqual([false]);
  });
});

forBothKinds('runAs', ({ secure, from, run, source }) => {
  it("never reaches the caller's own checks", async () => {
    const inner = secure(() => from([1]), { preAuthorize: hasRole('ADMIN') });
    const outer = (rules) =>
      runWith(
        alice,
        secure(() => asAdmin(inner), rules),
      );
    expect(await run(outer({ preAuthorize: hasRole('USER') }))).toMatchObject(ended([1]));
    expect(await run(outer({ postFilter: () => isAdmin() }))).toMatchObject(ended([]));
  });

  it('follows updates, and ends with a revocation', async () => {
    const [live, input] = [liveAuthentication(alice), source()];
    const stream = secure(() => input.stream, {
      preAuthorize: hasRole('ADMIN'),
      postFilter: hasRole('NEW'),
    });
    const result = await run(runWith(live, () => asAdmin(stream)));
    input.emit(1);
    await settle();
    live.update(createAuthentication({ name: 'alice', roles: ['NEW'] }));
    input.emit(2);
    await settle();
    live.revoke();
    await settle();
    expect(result).toMatchObject(deniedAfter([2], { status: 401 }));
    expect(runWith(live, () => asAdmin(isAdmin))).toBe(false);
  });
});
