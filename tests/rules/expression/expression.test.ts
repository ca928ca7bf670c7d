import { NEVER, of } from 'rxjs';
import {
  authorize,
  bulk,
  createAuthentication,
  deny,
  rulesOf,
  runWith,
  secure,
  secureObject,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  ended,
  failedAfter,
  forBothKinds,
  isEven,
  kinds,
  misuse,
  range,
} from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

const principal = { id: 7, company: { id: 3 } };
const ann = createAuthentication({
  name: 'ann',
  roles: ['USER'],
  authorities: ['read', 'write', 'CUSTOMER'],
  principal,
});
const beans = {
  images: { findByName: async (name) => ({ owner: name.split('.')[0] }) },
  accounts: { canAccess: ({ id }, userId) => of(id === userId) },
  authz: {
    check: (root) => root.principal.id === root.filterObject && root.authentication === ann,
  },
  privileges: { elevatedRoles: ['ADMIN', 'STAFF'], none: [] },
  people: { currentId: () => 7 },
  later: {
    no: async () => false,
    refuse: () => deny('why'),
    flag: Promise.resolve(false),
    echo: async (value) => value,
    never: () => NEVER,
  },
};
const permission = (action, type) => (subject) =>
  [action, type, subject].join() === (type ? 'write,Document,5' : 'read,,5');

/** true, false, or the failure's message. `value` is the subject and every named parameter. */
async function judge(text, value, authentication = ann) {
  const rule = expression(text, {
    beans,
    permission,
    params: [/#(?!root|this|[pa]\d)(\w+)/.exec(text)?.[1] ?? 'x'],
  });
  const call = secure(async (_) => value, { postAuthorize: { rule, each: false } });
  return runWith(authentication, () => call(value)).then(
    () => true,
    (error) => (error.name === 'AccessDeniedError' ? false : error.message),
  );
}
const fails = (pattern) => expect.stringMatching(pattern);

describe('expressions from Spring services', () => {
  it.each([
    [
      "hasRole('ADMIN') or @images.findByName(#filename).owner == authentication.name",
      'ann.png',
      'bob.png',
    ],
    ['@accounts.canAccess(principal, #userId)', 7, 8],
    ['@authz.check(#root)', 7, 8],
    ['#contact.name == authentication.name', { name: 'ann' }, { name: 'bob' }],
    [
      'hasAnyRole(@privileges.elevatedRoles) or #dto.getOwnerId() == @people.currentId()',
      { getOwnerId: () => 7 },
      { ownerId: 8 },
    ],
    [
      "hasAuthority('ADMIN') or filterObject.owner.id == principal.company.id",
      { owner: { id: 3 } },
      { owner: { id: '3' } },
    ],
    [
      "hasAuthority('ADMIN') or #requests.?[owner.id != #root.principal.company.id].empty",
      [{ owner: { id: 3 } }],
      [{ owner: { id: 3 } }, { owner: { id: 4 } }],
    ],
    [
      '!filterObject.members.?[id == #root.principal.id].empty',
      { members: new Set([{ id: 7 }]) },
      { members: [{ id: 8 }] },
    ],
    [
      "hasAuthority('CUSTOMER') and (#request.id == null or #request.owner.id == principal.id)",
      {},
      { id: 1, owner: { id: 8 } },
    ],
    ['returnObject?.contains(authentication?.name)', 'for ann', 'for bob'],
    ['filterObject.length() > 5', 'alberto', 'carl'],
    ["hasPermission(filterObject, 'read')", 5, 6],
    ["hasPermission(#id, 'Document', 'write')", 5, 6],
  ])('%s', async (text, granted, denied) => {
    expect([await judge(text, granted), await judge(text, denied)]).toEqual([true, false]);
  });

  it.each([
    ["hasAuthority('read') and hasAuthority('write')", true],
    ['permitAll', true],
    ['denyAll()', false],
    ['isAnonymous() || not isRememberMe()', true],
    ["#root.hasAllRoles({'USER', 'ADMIN'})", false],
    ['hasAnyRole(@privileges.none)', false],
    ["hasAnyRole('NO', @later.echo('USER'))", true],
    ["hasPermission(5, 'Doc' + 'ument', @later.echo('write'))", true],
  ])('%s is %s', async (text, expected) => {
    expect(await judge(text)).toBe(expected);
  });
});

describe('the language', () => {
  class Account {
    #id = 1;
    getId() {
      return this.#id;
    }
    get active() {
      return true;
    }
    equals(other) {
      return other instanceof Account;
    }
  }
  const data = {
    list: [1, 2, 3],
    map: new Map([['k', 1]]),
    text: '',
    none: null,
    or: 1,
    at: new Date(5),
    same: new Date(5),
    a: new Account(),
    b: new Account(),
  };

  it.each(
    [
      '1 + 2 * 3 == 7 and (1 + 2) * 3 == 9 and 7 % 4 == 3 and 2 ^ 3 == 8 and 7 / 2 == 3.5 and 8 - 2 - 1 == 5',
      '6 DIV 3 Eq 2 AND 7 mod 4 NE 0 and 1 lt 2 and 2 LE 2 and 3 gt 2 and 3 Ge 3 Or NOT TRUE',
      '-1 < +1 and 0xFF == 255 and 1e2 == 100L and 1.5f == 1.5',
      `'it''s' == "it's" and 'a' + 'b' == 'ab' and 'a' < 'b' and 'O’Neil'.size() == 6`,
      'true or false and false',
      '(false ? 1 : true ? 2 : 3) == 2',
      "(#x.none ?: 'a') == 'a' and (#x.text ?: 'b') == 'b' and (#x?.gone ?: 0 ?: 1) == 0",
      "#p0.list[1] == 2 and #a0['or'] == #x.or and #x.map['k'] == 1 and 'ab'[1] == 'b' and #x.none?.[0] == null",
      '#x.list.?[#this > 1].![#this * 2] == {4, 6} and #x.none?.?[true] == null and {1} != {1, 2}',
      "#x.map.?[key == 'k'].![value] == {1} and #x.map.containsKey('k') and #x.map.get('k') == 1",
      '#x.list.size() == 3 and #x.list.length == 3 and {}.isEmpty() and #x.text.empty and !#x.map.empty',
      "#x.list.contains(2) and !#x.list.contains('2') and 'a'.equals('a') and 'Ab'.toLowerCase().startsWith('a')",
      '#x.at == #x.same and #x.at <= #x.same and #x.a == #x.b',
      "#x.a.id == 1 and #x.a.id != null and #x.a.isActive() and authentication.getName() == 'ann'",
      'null == null and null == #x.gone and !(#x.gone != null) and #x.list[9] == null',
      '@later.no() == false and !@later.flag and @later.refuse() == false and {@later.echo(1), 2} == {1, 2}',
      '#x.list.?[@later.echo(#this) > 2] == {3} and (@later.no() ? false : @later.echo(true))',
      "\uFEFFhasRole('USER')\r\n\tand\u00A0true\n",
      `${'('.repeat(100)}true${')'.repeat(100)}`,
      `${'1+'.repeat(4990)}1 == 4991`,
      `${'@later.no()or '.repeat(700)}true`,
    ].map((text) => [text.slice(0, 90), text]),
  )('%s', async (_, text) => {
    expect(await judge(text, data)).toBe(true);
  });
});

describe('failing closed', () => {
  it.each([
    ['filterObject?.owner == principal?.nothing', {}, false],
    ['filterObject.a == filterObject.b', { a: null, b: null }, false],
    ['{filterObject?.a} == {filterObject?.b}', {}, false],
    ['filterObject.contains(principal?.nothing)', [undefined, null], false],
    ['filterObject.contains(principal?.nothing)', 'undefined', false],
    ['filterObject.containsKey(principal?.nothing)', new Map([[undefined, 1]]), false],
    ["filterObject == '1'", 1, false],
    ['filterObject == true', 1, false],
    ['filterObject', 1, fails(/gave a number/)],
    ['filterObject', "hasRole('USER')", fails(/gave a string/)],
    ['returnObject?.contains(1)', null, fails(/gave undefined/)],
    ['filterObject or true', 'yes', fails(/true or false is needed/)],
    ['true and filterObject', 'yes', fails(/true or false is needed/)],
    ['not filterObject', null, fails(/true or false is needed/)],
    ['{1}.?[1].empty', 0, fails(/true or false is needed/)],
    ["filterObject.ownr != 'bob'", { owner: 'bob' }, fails(/"ownr" is missing/)],
    ['filterObject.owner.id == null', {}, fails(/"owner" is missing/)],
    ['filterObject.owner.id == 1', { owner: null }, fails(/"id" cannot be read from null/)],
    ["filterObject < '2'", 1, fails(/cannot take a number and a string/)],
    ["'a' + filterObject == 'a1'", 1, true],
    ["'a' + filterObject == 'anull'", null, fails(/cannot take/)],
    ['not (filterObject > 1)', NaN, fails(/NaN/)],
    ['1 / filterObject > 1', 0, fails(/finite/)],
    ['filterObject.isBanned != true', { isBanned: () => true }, fails(/call it/)],
    ['filterObject.banned != true', { banned: Promise.resolve(true) }, false],
    ['hasAllRoles(@privileges.none)', 0, fails(/failed/)],
    ['hasRole(filterObject)', null, fails(/failed/)],
  ])('%s on %o', async (text, value, expected) => {
    expect(await judge(text, value)).toEqual(expected);
  });

  it.each(
    [
      'constructor',
      '__proto__',
      'prototype',
      '__lookupGetter__',
      'toString',
      'valueOf',
      'push',
      ['constructor'],
    ].map((key) => [key]),
  )('cannot reach %o by a computed index', async (key) => {
    for (const target of [{}, [], 'text', new Map(), Object, 1]) {
      expect(await judge('#x.box[0][#x.key] != 0', { box: [target], key })).toEqual(
        fails(/failed/),
      );
    }
  });

  it.each([
    ['push(1)', [0]],
    ['sort()', [2, 1]],
    ['push(1)', Object.assign([], { push: (value) => value })],
    ['add(1)', new Set()],
    ['clear()', new Map([[1, 1]])],
    ['fill(1)', Buffer.alloc(1)],
    ['setTime(1)', new Date(0)],
    ["run('1')", { run: eval }],
    ["make('return 1')", { make: Function }],
    ['getConstructor()', new Date(0)],
    ['valueOf()', {}],
    ['call()', () => 1],
  ])('cannot call %s on %o', async (call, target) => {
    expect(await judge(`#x.${call} != 0`, target)).toEqual(fails(/has no method/));
  });

  it('takes nothing from a polluted Object.prototype', async () => {
    Object.defineProperty(Object.prototype, 'isPublic', { value: true, configurable: true });
    onTestFinished(() => {
      delete Object.prototype.isPublic;
    });
    expect(await judge('filterObject.isPublic', {})).toEqual(fails(/missing/));
  });

  it('shows no data in a failure', async () => {
    expect(await judge('principal[filterObject] == 1', 'hunter2')).toEqual(
      fails(/^(?!.*hunter2).*missing/),
    );
  });

  it("passes on a bean's reason", async () => {
    await expect(
      authorize(expression('@later.refuse() or false', { beans })),
    ).rejects.toMatchObject({ reason: 'why' });
  });
});

describe('at definition', () => {
  it.each(
    [
      ['', /end of the text at column 1/],
      ["hasRole('A'", /end of the text at column 12/],
      ["hasRole('A') hasRole('B')", /"hasRole" at column 14/],
      ["true and\r\n  hasRol('A')", /unknown function hasRol at line 2, column 3/],
      ['\uFEFFowner == 1', /unknown name owner at column 1/],
      ['#root.owner == 1', /unknown name owner at column 7/],
      ['1 == #id', /unknown parameter #id at column 6/],
      ['@nope.x()', /unknown bean @nope at column 1/],
      ['@toString.x()', /unknown bean/],
      ['@people.curentId()', /unknown function curentId at column 9/],
      ['T(java.lang.Math).random() > 0', /"T" at column 1.*left out/],
      ['new Date() > 0', /"new" at column 1.*left out/],
      ["'a' matches 'a'", /column 5.*left out/],
      ['principal.id = 1', /"=" at column 14.*==/],
      ['principal.id++', /cannot change/],
      ['1 === 1', /Write ==/],
      ['1 < 2 < 3', /column 7/],
      ['{1}.^[true]', /column 5/],
      ['{1}.$[true]', /column 5/],
      ['{a: 1}', /column 3/],
      ['hasRole(‘A’)', /curly quote at column 9/],
      ["hasRole('A’)", /curly quote at column 11/],
      ["not hasRole('A’) or hasRole(‘B')", /curly quote at column 15/],
      ["hasRole('A)", /never ends at column 9/],
      ['true\u200B', /U\+200B at column 5/],
      ["principal.city != 'Z\uFFFDrich'", /garbled character at column 21/],
      ['principal.constructor', /forbidden name constructor at column 11/],
      ["principal.__defineGetter__('a')", /forbidden/],
      ['true or hasRole()', /empty list.* at column 9/],
      ['hasRole(1)', /column 1/],
      ['isAnonymous(1)', /takes none/],
      ["hasPermission(1, 'read')", /permission option/],
      ['9007199254740993 == 1', /too large/],
      [`${'('.repeat(101)}true${')'.repeat(101)}`, /more than 100 levels/],
      [`${'!'.repeat(9000)}true`, /more than 100 levels/],
      [`true${' '.repeat(9997)}`, /10001 characters/],
    ].map(([text, message]) => [text.slice(0, 40), text, message]),
  )('refuses %j', (_, text, message) => {
    expect(() => expression(text, { beans })).toThrow(misuse(message));
  });

  it('points at the column', () => {
    expect(() => expression('true and nope')).toThrow('\n  true and nope\n           ^');
  });

  it('refuses parameter names that would hide others', () => {
    for (const params of [['a', 'a'], ['root'], ['p1']])
      expect(() => expression('true', { params })).toThrow(misuse(/taken/));
  });

  it('tells rulesOf its text and what it asks for', () => {
    const text = "hasRole('A') and\n  hasAuthority('b') and not hasRole('C')";
    const report = rulesOf(secureObject({ find: () => 1 }, { find: expression(text) }), 'find');
    expect(report).toMatchObject({
      description: text.replace('\n ', ''),
      roles: ['A'],
      authorities: ['b'],
    });
  });
});

it('stays synchronous when nothing is async', () => {
  const [{ consume, postFilter }] = kinds;
  const rule = expression(
    'filterObject == @people.currentId() and @accounts.canAccess(principal, 7)',
    { beans },
  );
  expect(consume(of(7, 8).pipe(postFilter(rule, { authentication: ann })))).toMatchObject(
    ended([7]),
  );
});

forBothKinds('an expression', ({ name, from, run, postFilter }) => {
  it('filters in batches, and asks nothing for an admin', async () => {
    const backend = scriptedAuthorizer({ allow: isEven, latencyMs: 5 });
    const rule = expression("hasRole('ADMIN') or hasPermission(filterObject, 'read')", {
      permission: () => backend.bulk(),
    });
    const filter = (authentication) =>
      run(postFilter(rule, { authentication })(from(range(250))), 15);
    expect([await filter(admin), backend.calls]).toMatchObject([ended(range(250)), []]);
    expect(await filter(user)).toMatchObject(ended(range(250).filter(isEven)));
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual(
      name === 'ix' ? [16, 100, 100, 34] : [100, 100, 50],
    );
  });

  it('batches inside a selection, and by an action that comes from data', async () => {
    const ask = vi.fn(async (ids) => ids.map(isEven));
    const rule = expression(
      'filterObject.ids.?[!hasPermission(#this, #root.filterObject.action)].empty',
      { permission: () => bulk(ask) },
    );
    const [even, mixed] = [
      { ids: [2, 4], action: 'read' },
      { ids: [6, 7], action: 'read' },
    ];
    expect(await run(postFilter(rule)(from([even, mixed])), 5)).toMatchObject(ended([even]));
    expect(ask.mock.calls.map(([ids]) => ids)).toEqual([[2, 4, 6, 7]]);
  });

  it.each([
    ['not @later.never()', 'TIMEOUT'],
    ["not hasPermission(1, 'read')", 'MALFORMED_ANSWER'],
    ["{1, 2}.?[hasPermission(1, 'read')].empty", 'MALFORMED_ANSWER'],
    ['not @later.echo(1).nope', 'RULE_FAILED'],
  ])('%s fails with %s', async (text, code) => {
    const rule = expression(text, { beans, permission: () => async () => 'junk' });
    expect(await run(postFilter(rule)(from([1])), 10_000)).toMatchObject(failedAfter([], code));
  });
});
