import {
  AccessDeniedError,
  allOf,
  anyOf,
  authenticationFromClaims,
  authorize,
  cached,
  createAuthentication,
  deny,
  hasAllAuthorities,
  hasAnyAuthority,
  hasAuthority,
  hasFactor,
  hasRole,
  liveAuthentication,
  not,
  permitAll,
  refusalOf,
  subscribeToAudit,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { errorResponse } from 'stream-authz/http';
import { readPage } from 'stream-authz/query';
import { expect, it, onTestFinished } from 'vitest';

const reader = authenticationFromClaims({ sub: 'ann', scope: 'read profile' });
const errorOf = (rule, authentication = reader) =>
  authorize(rule, 0, { authentication }).catch((error) => error);
const challengeOf = (error, options) =>
  errorResponse(error, options).headers.get('www-authenticate');
const [read, write, admin] = ['read', 'write', 'admin'].map((name) =>
  hasAuthority(`SCOPE_${name}`),
);

it.each([
  [write, 'write'],
  [hasAllAuthorities('SCOPE_read', 'SCOPE_write'), 'read write'],
  [hasAnyAuthority('staff', 'SCOPE_write', 'SCOPE_admin'), 'write'],
  [allOf(read, write, async () => true, admin), 'read write admin'],
  [anyOf(hasRole('ADMIN'), write, admin, async () => deny('no')), 'write'],
  [anyOf(allOf(admin, hasRole('ADMIN')), write), 'write'],
  [cached(write, { key: () => 0, ttlMs: 1000, max: 1 }), 'write'],
  [async () => (await authorize(write), true), 'write'],
  [expression("#oauth2.hasScope('write') and hasAuthority('SCOPE_admin')"), 'write admin'],
  [expression("hasRole('ADMIN') or #oauth2.hasAnyScope('write', 'admin')"), 'write'],
  [hasAuthority('SCOPE_https://example.com/a,b'), 'https://example.com/a,b'],
  [hasAuthority('write'), undefined],
  [not(read), undefined],
  [allOf(hasRole('ADMIN'), write), undefined],
  [allOf(write, hasRole('ADMIN')), undefined],
  [hasAllAuthorities('SCOPE_write', 'staff'), undefined],
  [allOf(anyOf(write, read), () => false), undefined],
  [expression("(#oauth2.hasScope('write') or true) and false"), undefined],
])('asks for the scopes that would help: %#', async (rule, scope) => {
  const error = await errorOf(rule);
  expect([error.status, error.factors, error.scopes, challengeOf(error)]).toEqual([
    403,
    undefined,
    scope?.split(' '),
    scope ? `Bearer error="insufficient_scope", scope="${scope}"` : null,
  ]);
});

it.each(['a", error="x', 'a\r\nset-cookie: b', 'a\\', 'écrire', 'two words'])(
  'keeps the scope %j out of the header, and in the body',
  async (name) => {
    const error = await errorOf(hasAuthority(`SCOPE_${name}`));
    expect(challengeOf(error)).toBe('Bearer error="insufficient_scope"');
    expect(await errorResponse(error).json()).toMatchObject({ scopes: [name] });
  },
);

it('asks for a factor and a scope at once, and audits no factor for a scope', async () => {
  const events = [];
  onTestFinished(subscribeToAudit((event) => events.push(event)));
  await errorOf(write);
  expect(events.map((event) => 'factors' in event)).toEqual([false]);
  expect(challengeOf(await errorOf(allOf(write, hasFactor('otp'))))).toBe(
    'Bearer error="insufficient_user_authentication", acr_values="otp", scope="write"',
  );
});

it('says invalid_token for an expiry or a revocation, and not to a visitor', async () => {
  const expired = createAuthentication({ name: 'ann', expiresAt: Date.now() - 1 });
  const revoked = liveAuthentication(reader);
  revoked.revoke('fired');
  for (const user of [expired, revoked])
    expect(challengeOf(await errorOf(permitAll, user))).toBe('Bearer error="invalid_token"');
  for (const rule of [() => deny('expired'), write])
    expect(challengeOf(await authorize(rule, 0).catch((error) => error))).toBe('Bearer');
});

it('lets a program add to a challenge', async () => {
  const challenge = (_, standard) => `${standard}, resource_metadata="/meta"`;
  expect(challengeOf(await errorOf(write), { challenge })).toBe(
    'Bearer error="insufficient_scope", scope="write", resource_metadata="/meta"',
  );
  expect(challengeOf(new AccessDeniedError(), { challenge })).toBeNull();
});

it("describes this library's errors, and no others", async () => {
  expect(refusalOf(await errorOf(() => Promise.reject(new Error('secret'))))).toEqual({
    body: { status: 500, message: 'Authorization could not be decided' },
    headers: {},
    grpcCode: 14,
    graphqlCode: 'INTERNAL_SERVER_ERROR',
  });
  const others = [Object.assign(new Error('own'), { status: 404, expose: true }), undefined];
  expect(others.map(refusalOf)).toEqual([undefined, undefined]);
});

it('tells a client whose cursor does not open to start again', async () => {
  const options = { size: 1, secret: 's'.repeat(32), keyOf: Number, read: () => [] };
  const error = await readPage(permitAll, { ...options, after: 'junk' }).catch((thrown) => thrown);
  const body = {
    status: 400,
    message: 'The page cursor is not valid. Start again from the first page.',
  };
  expect([refusalOf(error)?.body, await errorResponse(error).json()]).toEqual([body, body]);
});
