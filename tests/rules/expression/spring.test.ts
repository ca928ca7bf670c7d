import {
  anonymous,
  authenticationFromClaims,
  can,
  createAuthentication,
  currentAuthentication,
  liveAuthentication,
  rulesOf,
  runAs,
  runWith,
  secureObject,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { expect, it } from 'vitest';
import { misuse } from '../../support/kinds.js';

const claims = {
  sub: 'ann',
  scope: 'read',
  aud: 'orders-admin',
  tenant: 3,
  groups: ['eng'],
  realm: { roles: ['a'] },
};
const ann = authenticationFromClaims({ ...claims, roles: ['ADMIN'] }, { rolesClaim: 'roles' });
const bob = authenticationFromClaims({ sub: 'bob', groups: [], realm: { roles: [] } });

enum Level {
  LOW,
  HIGH,
}
class Doc {
  static readonly KIND = 'doc';
  owner = 'ann';
  status = 'OPEN';
  size = 3;
  readers = ['Ann'];
  static isOwn(doc, name) {
    return doc.owner === name;
  }
}
const options = {
  types: { 'app.Roles': { ADMIN: 'ADMIN' }, Level, Doc },
  functions: {
    async isOwner(doc) {
      return doc.owner === this.authentication.name;
    },
  },
  variables: {
    boss: 'ann',
    get jwt() {
      return currentAuthentication().principal;
    },
    isAnn: (name) => name === 'ann',
  },
  permission:
    (action) =>
    (_, { authentication }) =>
      authentication.name === 'ann' && ['read', 'administration', '16'].includes(action),
};
const judge = (text, user) => runWith(user, () => can(expression(text, options), new Doc()));

it.each([
  'hasRole(T(app.Roles).ADMIN)',
  'hasAnyRole(T(app.Roles).ADMIN.toString(), T(Level).LOW.name())',
  "hasRole('ADMIN') and T(com.acme.Level).HIGH == 1 and T(com.acme.Outer$Level).HIGH.name() == 'HIGH'",
  'T(Doc).isOwn(filterObject, authentication.name)',
  'filterObject instanceof T(Doc) and #boss INSTANCEOF T(java.lang.String) and #boss == #jwt.subject',
  'isOwner(filterObject)',
  '#root.isOwner(filterObject) and #isOwner(filterObject)',
  '{filterObject}.?[isOwner(#this)].size() == 1',
  '#isAnn(authentication.name)',
  "#oauth2.hasScope('read')",
  "#oauth2.hasAnyScope('write', 'read')",
  'hasPermission(filterObject, read) and hasPermission(filterObject, admin)',
  "hasPermission(1, 'Doc', 16) and not hasPermission(filterObject, write)",
  "authentication.token.claims['tenant'] == 3",
  "authentication.getToken().getClaims().get('groups').contains('eng')",
  "authentication.tokenAttributes['realm']['roles'].contains('a')",
  "principal.claims.containsKey('tenant') and principal.attributes.tenant == 3",
  "principal.hasClaim('tenant') and #jwt.getClaimAsString('tenant') == '3'",
  "principal.getClaimAsStringList('sub').contains('ann')",
  "authentication.authorities.?[authority == 'ROLE_ADMIN'].size() > 0",
  "authorities.![getAuthority()].containsAll({'SCOPE_read'})",
  'filterObject.owner() == getAuthentication().name() and filterObject.size() == 3',
  "filterObject.status.name() == T(Doc).KIND.substring(1, 2).toUpperCase().concat('PEN') and hasRole('ADMIN')",
  "hasAuthority('SCOPE_' + 'read') and 'op_' + filterObject.size == 'op_3'",
  "principal?.tenant?.toString() == '3'",
  "hasRole('ADMIN') and not principal.claims['aud'].contains('orders')",
  "hasRole('ADMIN') and 'L_' + T(Level).LOW == 'L_LOW' and T(Level).HIGH.toString() == 'HIGH'",
  'filterObject.readers.get(0).equalsIgnoreCase(authentication.name)',
])('%s grants Ann and denies Bob', async (text) => {
  expect([await judge(text, ann), await judge(text, bob)]).toEqual([true, false]);
});

it.each([
  'authenticated',
  'isAuthenticated',
  'fullyAuthenticated and not rememberMe',
  'not anonymous',
  "principal != 'anonymousUser'",
  'authentication.isAuthenticated()',
  'authentication.authenticated',
])('%s grants a user and denies a stranger', async (text) => {
  expect([await judge(text, bob), await judge(text, anonymous)]).toEqual([true, false]);
});

it("finds the token's claims whatever the principal, also when live or elevated", async () => {
  const rule = expression("authentication.token.claims['tenant'] == 3");
  for (const user of [
    liveAuthentication(authenticationFromClaims(claims, { principal: { id: 1 } })),
    createAuthentication({ name: 'ann', principal: claims }),
  ]) {
    expect(await runWith(user, () => runAs({ roles: ['X'] }, () => can(rule)))).toBe(true);
  }
});

it.each([
  "'a' + null == 'anull'",
  "'a' + filterObject != ''",
  "filterObject.toString() != ''",
  "filterObject.readers.get(1) != 'x'",
  'filterObject.nope() != 1',
  'filterObject instanceof T(Level)',
])('%s fails', async (text) => {
  await expect(judge(text, ann)).rejects.toMatchObject({ code: 'RULE_FAILED' });
});

it.each([
  ['T(app.Other).A', options, /app.Other is left out of the types option/],
  ['T(app.Roles).ADMN', options, /unknown name ADMN at column 14/],
  ['T(Doc).isOwm(1)', options, /unknown function isOwm/],
  ['T(Doc).constructor', options, /forbidden/],
  ['T(1)', options, /a type's name/],
  ['#oauth2.isClient()', options, /unknown function #oauth2.isClient/],
  ['#boss(1)', options, /unknown function #boss/],
  ['true', { functions: { hasRole: () => true } }, /taken/],
  ['true', { functions: { f: 1 } }, /Pass a function/],
  ['true', { params: ['a'], variables: { a: 1 } }, /taken/],
  ['true', { types: { A: undefined } }, /class or an enum/],
])('refuses %s at definition', (text, given, message) => {
  expect(() => expression(text, given)).toThrow(misuse(message));
});

it('reports the roles and scopes that constants name', () => {
  const find = expression("hasRole(T(app.Roles).ADMIN) or #oauth2.hasScope('read')", options);
  expect(rulesOf(secureObject({ find: () => 1 }, { find }), 'find')).toMatchObject({
    roles: ['ADMIN'],
    authorities: ['SCOPE_read'],
  });
});
