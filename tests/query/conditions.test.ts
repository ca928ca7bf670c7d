import { AsyncLocalStorage } from 'node:async_hooks';
import {
  allOf,
  anyOf,
  authorize,
  can,
  createAuthentication,
  denyAll,
  hasRole,
  liveAuthentication,
  not,
  permitAll,
} from 'stream-authz';
import { toDrizzle } from 'stream-authz/drizzle';
import { toKysely } from 'stream-authz/kysely';
import { expression } from 'stream-authz/expression';
import { conditionOf, narrowed, native, toMongo, toPrisma, toSql, where } from 'stream-authz/query';
import { describe, expect, it, vi } from 'vitest';
import { ended, forBothKinds, misuse, settle, useVirtualTime } from '../support/kinds.js';
import { admin, alice } from '../support/users.js';

const sqlOf = async (rule, columns, options) =>
  toSql(await conditionOf(rule, { authentication: alice, ...options }), {
    dialect: 'postgres',
    columns,
  });
const opaque = () => true;

describe('where', () => {
  it.each([
    [{ a: null }, { a: null }, true],
    [{ a: { $ne: 1 } }, { a: null }, true],
    [{ a: { $lt: 3 } }, { a: null }, false],
    [{ a: { $gte: 1, $lt: 3 }, b: 'x' }, { a: 1, b: 'x' }, true],
    [{ a: new Date(5) }, { a: new Date(5) }, true],
    [{ a: { $in: [] } }, { a: 1 }, false],
    [{ 'a.b': { $in: new Set([null]) } }, { a: null }, true],
  ])('%o on %o is %s', async (filter, element, expected) => {
    expect(await can(where(filter), element)).toBe(expected);
  });

  it.each([
    [{ a: 1 }, {}, /no field a/],
    [{ a: null }, { a: undefined }, /no field a/],
    [{ b: 2, a: 1 }, { b: 1 }, /no field a/],
    [{ a: null }, null, /no field a/],
    [{ a: { $ne: 7 } }, { a: '7' }, /a is a string/],
    [{ a: { $nin: ['x'] } }, { a: ['x'] }, /a is an array/],
    [{ a: { $lt: 3 } }, { a: NaN }, /cannot be compared/],
  ])('%o fails on %o, under not too', async (filter, element, message) => {
    await expect(can(not(where(filter)), element)).rejects.toThrow(message);
  });

  it.each([
    {},
    { a: undefined },
    { a: {} },
    { a: { $eq: undefined } },
    { a: { $in: [1, undefined] } },
    { a: { $in: [1, '1'] } },
    { a: { $in: 'ab' } },
    { a: { $regex: 'x' } },
    { a: { b: 1 } },
    { a: [1] },
    { a: { $eq: { $ne: null } } },
    { a: { $lt: 'b' } },
    { a: { $lt: null } },
    { $or: [] },
  ])('refuses %o, given or returned', async (filter) => {
    expect(() => where(filter)).toThrow(misuse(/filter/));
    const failure = { code: 'RULE_FAILED', cause: misuse(/filter/) };
    await expect(
      can(
        where(() => filter),
        { a: 1 },
      ),
    ).rejects.toMatchObject(failure);
    await expect(conditionOf(where(() => filter))).rejects.toMatchObject(failure);
  });

  it("follows each user's own filter, turn by turn", async () => {
    const rule = where(({ name }) => ({ owner: name }));
    const answers = [alice, admin, alice].map((authentication) =>
      can(rule, { owner: 'alice' }, { authentication }),
    );
    expect(await Promise.all(answers)).toEqual([true, false, true]);
  });

  it("never gives one tenant's visitor the large filter of another's", async () => {
    const tenant = new AsyncLocalStorage();
    const rule = where(() => ({
      id: { $in: Array.from({ length: 200 }, (_, index) => tenant.getStore() + index) },
    }));
    const answers = [0, 1000].map((first) => tenant.run(first, () => can(rule, { id: 5 })));
    expect(await Promise.all(answers)).toEqual([true, false]);
  });

  it("never takes a user's own data for a test", async () => {
    const authentication = createAuthentication({
      name: 'eve',
      principal: { org: { name: { $ne: null } } },
    });
    const rule = where(({ principal }) => ({ owner: principal.org.name }));
    await expect(authorize(rule, { owner: 'bob' }, { authentication })).rejects.toMatchObject({
      code: 'RULE_FAILED',
    });
    await expect(conditionOf(rule, { authentication })).rejects.toMatchObject({
      code: 'RULE_FAILED',
    });
    const text = expression('filterObject.owner == principal.org.name');
    await expect(conditionOf(text, { authentication })).rejects.toEqual(misuse(/translated/));
  });
});

forBothKinds('where', ({ source, run, postFilter }) => {
  it('follows the clock in a stream that stays open', async () => {
    const [input, at] = [source(), new Date(Date.now() + 10)];
    const result = await run(postFilter(where(() => ({ at: { $lte: new Date() } })))(input.stream));
    input.emit({ at });
    await settle(10);
    input.emit({ at });
    input.complete();
    await settle();
    expect(result).toMatchObject(ended([{ at }]));
  });
});

describe('conditionOf', () => {
  useVirtualTime();

  it('settles what is about the user', async () => {
    const rule = expression("hasRole('ADMIN') or filterObject.owner == authentication.name");
    expect(await sqlOf(rule, { owner: 'owner' })).toEqual({
      text: expect.stringMatching(/^\(\("owner" = \$1 AND .* = \$2 /),
      values: ['alice', 'alice'],
    });
    expect(await sqlOf(rule, {}, { authentication: admin })).toEqual({ text: 'TRUE', values: [] });
  });

  it('asks for no filter that it does not need, and names a part that it cannot translate', async () => {
    const filterFor = vi.fn(() => ({ a: 1 }));
    const rule = anyOf(hasRole('ADMIN'), narrowed(opaque, filterFor));
    expect((await conditionOf(rule, { authentication: admin })).exact).toBe(true);
    expect(filterFor).not.toHaveBeenCalled();
    await expect(conditionOf(rule, { authentication: alice })).rejects.toEqual(
      misuse(/exactly: opaque.*widen: true/),
    );
  });

  it('is never exact with widen, since a target may select more too', async () => {
    for (const rule of [opaque, where({ a: 1 })])
      expect((await conditionOf(rule, { widen: true })).exact).toBe(false);
    await expect(conditionOf(opaque, { widen: 'false' })).rejects.toEqual(misuse(/true or false/));
  });

  it('takes 10,000 rules, and 50 alternations of allOf and anyOf', async () => {
    const many = anyOf(...Array.from({ length: 10_000 }, (_, a) => where({ a })));
    expect((await sqlOf(many, { a: 'a' })).values).toHaveLength(10_000);
    // SQLite has a parameter for each use of a value, and takes 32,766.
    const onSqlite = toSql(await conditionOf(many), { dialect: 'sqlite', columns: { a: 'a' } });
    expect(onSqlite.values).toHaveLength(10_000);
    const nested = (a) => (a ? (a % 2 ? anyOf : allOf)(where({ a }), nested(a - 1)) : where({ a }));
    expect((await sqlOf(nested(50), { a: 'a' })).values).toHaveLength(51);
    await expect(conditionOf(nested(51))).rejects.toEqual(misuse(/alternate over 50 times/));
    expect((await sqlOf(nested(51), {}, { widen: true })).text).toBe('TRUE');
  });

  it('is plain data', async () => {
    const condition = await conditionOf(not(where({ a: 1n, b: new Date(0) })));
    expect(structuredClone(condition)).toEqual(condition);
  });

  it('ends on a timeout, an abort and a revocation, and aborts what it asked', async () => {
    const signals = [];
    const stalled = narrowed(opaque, (_, { signal }) => new Promise(() => signals.push(signal)));
    const [request, authentication] = [new AbortController(), liveAuthentication(alice)];
    const results = Promise.allSettled(
      [{ timeoutMs: 5 }, { signal: request.signal }, { authentication }].map((options) =>
        conditionOf(stalled, options),
      ),
    );
    await settle(5);
    request.abort('gone');
    authentication.revoke();
    expect(await results).toMatchObject([
      { reason: { code: 'TIMEOUT' } },
      { reason: 'gone' },
      { reason: { status: 401 } },
    ]);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true]);
  });
});

describe('a target', () => {
  const rule = anyOf(where({ a: 1, b: 2 }), where({ constructor: 3 }));

  it('quotes every name', async () => {
    expect(
      (await sqlOf(rule, { a: 'd.a', b: ['x.y'], constructor: 'c"; --' }, { widen: true })).text,
    ).toBe('(("d"."a" = $1 AND "x.y" = $2) OR "c""; --" = $3)');
  });

  it('refuses a field with no column, and one that is null unless it may widen', async () => {
    await expect(sqlOf(rule, { a: 'a', b: 'b' })).rejects.toEqual(misuse(/field "constructor"/));
    const columns = { a: 'a', b: null, constructor: null };
    await expect(sqlOf(rule, columns)).rejects.toEqual(misuse(/field "b".*widen/));
    expect(await sqlOf(rule, columns, { widen: true })).toEqual({
      text: 'TRUE',
      values: [],
    });
  });

  it('needs its dialect, or its provider and the types of its fields', async () => {
    const condition = await conditionOf(where({ a: 1 }));
    const [columns, provider] = [{ a: 'a' }, 'sqlite'];
    for (const [attempt, message] of [
      [() => toSql(condition, { columns }), /dialect.*'postgres'/],
      [() => toKysely(condition, { columns }), /dialect/],
      [() => toDrizzle(condition, { columns }), /dialect/],
      [() => toPrisma(condition), /provider.*'postgresql'/],
      [() => toPrisma(condition, { provider, required: ['a'] }), /fields: \{/],
      [() => toPrisma(condition, { provider, fields: {} }), /"a".*fields: \{/],
      [() => toPrisma(condition, { provider, fields: { a: 'Role' } }), /enum/],
    ])
      expect(attempt).toThrow(misuse(message));
  });

  it.each(
    [
      ['mysql', 'String', 'a', { equals: 'a' }],
      ['postgresql', 'String @db.Citext', 'a', { equals: 'a' }],
      ['postgresql', 'String @unique @db.Char(3)', { $ne: 'a' }],
      ['sqlite', 'String', { $endsWith: 'a_' }, { endsWith: 'a_' }],
      ['postgresql', 'enum', { $startsWith: 'a' }],
      ['postgresql', 'Json', 'a'],
      ['postgresql', 'Decimal', { $lt: 1 }],
      ['postgresql', 'Float @db.Real', 0.7],
      ['postgresql', 'Int', '1'],
    ].map(([provider, type, a, wider]) => ({ provider, type, a, wider })),
  )(
    'refuses or widens what Prisma cannot compare exactly: $provider $type $a',
    async ({ provider, type, a, wider }) => {
      const [rule, options] = [where({ a }), { provider, fields: { a: type } }];
      const exact = await conditionOf(rule);
      expect(() => toPrisma(exact, options)).toThrow(misuse(/no exact form.*toSql.*widen/));
      expect(toPrisma(await conditionOf(rule, { widen: true }), options).AND).toEqual([
        wider ? { a: wider } : { id: { notIn: [] } },
      ]);
    },
  );

  it('gives a filter that cannot be spread or changed, whatever the rule grants', async () => {
    for (const rule of [where({ a: 1 }), permitAll, denyAll]) {
      const condition = await conditionOf(rule);
      const options = { provider: 'sqlite', fields: { a: 'Int' } };
      for (const filter of [toMongo(condition), toPrisma(condition, options)]) {
        expect(() => ({ ...filter, b: 1 })).toThrow(misuse(/\{ and: filter \}/));
        expect(() => Object.assign({}, filter)).toThrow(misuse(/spread/));
        expect(() => Object.assign(filter, { $and: [], AND: [] })).toThrow(TypeError);
      }
    }
  });

  it('is not changed by JSON.stringify', async () => {
    const condition = await conditionOf(expression('filterObject.a == 1'), { widen: true });
    expect(JSON.parse(JSON.stringify(condition))).toEqual(condition);
    expect(toSql(condition, { dialect: 'mysql', columns: {} }).text).toBe('TRUE');
  });

  it('lets no name become an operator, and takes no empty or foreign fragment', async () => {
    const condition = await conditionOf(where({ OR: 1 }));
    const empty = await conditionOf(
      narrowed(opaque, () => native({ id: undefined })),
      { widen: true },
    );
    for (const attempt of [
      () => toPrisma(condition, { provider: 'mysql', fields: { OR: 'Int' } }),
      () => toMongo(condition, { columns: { OR: '$where' } }),
      () => toPrisma(empty, { provider: 'mysql', fields: {} }),
      () => toMongo(empty),
      () => toSql(empty, { dialect: 'mysql', columns: {} }),
      () => toMongo(Promise.resolve(condition)),
    ]) {
      expect(attempt).toThrow(misuse(/^to/));
    }
  });
});

it('widens a scope check whose argument is a field', async () => {
  const rule = expression('#oauth2.hasScope(filterObject.scope)');
  expect(await conditionOf(rule, { widen: true })).toMatchObject({ widenedBy: [rule.description] });
});
