// The tests of lists, texts and ids, and what a target does with a field that it cannot write.
import { ObjectId, UUID } from 'bson';
import { allOf, anyOf, bulk, can, createAuthentication, hasRole, not } from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { conditionOf, narrowed, native, toSql, where } from 'stream-authz/query';
import { describe, expect, it } from 'vitest';
import { misuse } from '../support/kinds.js';

const hex = '0123456789abcdef01234567';
const uuid = '01234567-89ab-4def-8123-456789abcdef';

describe('where', () => {
  it.each([
    [{ a: { $contains: 'x' } }, { a: [null, 'x'] }, true],
    [{ a: { $contains: 'x' } }, { a: null }, false],
    [{ a: { $contains: new Date(5) } }, { a: new Set([new Date(5)]) }, true],
    [{ 'acl.ann': 'banned' }, { acl: new Map([['ann', 'banned']]) }, true],
    [{ a: { $overlaps: [] } }, { a: [1] }, false],
    [{ a: { $overlaps: [1, 2] } }, { a: [3, 2] }, true],
    [
      { a: { $some: { b: 1, c: 2 } } },
      {
        a: [
          { b: 1, c: 1 },
          { b: 2, c: 2 },
        ],
      },
      false,
    ],
    [{ a: { $some: { b: { $some: { c: 1 } } } } }, { a: [{ b: null }, { b: [{ c: 1 }] }] }, true],
    [{ a: { $startsWith: 'a', $endsWith: '%' } }, { a: 'a%' }, true],
    [{ a: { $endsWith: '' } }, { a: null }, false],
    [{ a: new ObjectId(hex) }, { a: new ObjectId(hex) }, true],
    [{ a: { $nin: [new UUID(uuid)] } }, { a: new UUID(uuid) }, false],
    [{ a: { $contains: new ObjectId(hex) } }, { a: [new ObjectId()] }, false],
  ])('%o on %o is %s', async (filter, element, expected) => {
    expect([await can(where(filter), element), await can(not(where(filter)), element)]).toEqual([
      expected,
      !expected,
    ]);
  });

  it.each([
    [{ a: { $contains: 'x' } }, { a: 'xyz' }, /a is a string, and not a list/],
    [{ a: { $contains: 1 } }, { a: [1, '1'] }, /a has a value that is a string/],
    [{ a: { $some: { b: 1 } } }, { a: [{}] }, /no field a\.b/],
    [{ a: { $some: { b: 1 } } }, { a: [new ObjectId()] }, /no record/],
    [{ a: { $some: { b: 1 } } }, {}, /no field a/],
    [{ 'a.b': 1 }, { a: [{ b: 1 }] }, /\$some/],
    [{ a: new ObjectId(hex) }, { a: hex }, /compared with an ObjectId/],
    [{ a: { $startsWith: '1' } }, { a: 1 }, /compared with a string/],
  ])('%o fails on %o, under not too', async (filter, element, message) => {
    await expect(can(not(where(filter)), element)).rejects.toThrow(message);
  });

  it.each([
    { a: { $contains: null } },
    { a: { $contains: undefined } },
    { a: { $overlaps: 'ab' } },
    { a: { $overlaps: undefined } },
    { a: { $some: {} } },
    { a: { $some: 'x' } },
    { a: { $startsWith: undefined } },
    { a: { _bsontype: 'ObjectId', id: hex } },
  ])('refuses %o', (filter) => {
    expect(() => where(filter)).toThrow(misuse(/filter/));
  });

  it("takes a missing field as null with missing: 'null', but not a missing element or a list", async () => {
    const lenient = (filter) => where(() => filter, { missing: 'null' });
    expect(await can(lenient({ a: { $isNull: true }, 'b.c': { $ne: 1 } }), {})).toBe(true);
    expect(await can(lenient({ a: { $some: { b: { $isNull: true } } } }), { a: [{}] })).toBe(true);
    expect(await can(not(lenient({ a: { $contains: 1 } })), {})).toBe(true);
    await expect(can(lenient({ a: 1 }), null)).rejects.toThrow(/result was null/);
    await expect(can(lenient({ 'a.b': { $ne: 1 } }), { a: [{ b: 1 }] })).rejects.toThrow(/\$some/);
  });

  it("never takes a user's own data for a member's filter, nor one user's id for another's", async () => {
    const as = (principal) => ({
      authentication: createAuthentication({ name: 'eve', principal }),
    });
    const isMember = where(({ principal }) => ({ members: { $some: principal } }));
    await expect(can(isMember, { members: [{ a: 1 }] }, as({ a: 1 }))).rejects.toMatchObject({
      code: 'RULE_FAILED',
    });
    const isOwner = where(({ principal }) => ({ owner: principal.id }));
    const answers = [new ObjectId(hex), new ObjectId()].map((id) =>
      can(isOwner, { owner: new ObjectId(hex) }, as({ id })),
    );
    expect(await Promise.all(answers)).toEqual([true, false]);
  });
});

it('names the rules that widened a condition, and no other', async () => {
  const isFresh = () => true;
  const isShared = bulk(function isShared(docs) {
    return docs.map(() => true);
  });
  const rule = anyOf(
    where({ a: 1 }),
    allOf(hasRole('ADMIN'), () => true),
    allOf(
      not(isFresh),
      narrowed(isShared, () => ({ b: 1 })),
    ),
  );
  expect((await conditionOf(rule, { widen: true })).widenedBy).toEqual([
    'isFresh',
    'bulk(isShared)',
  ]);
  expect((await conditionOf(where({ a: 1 }))).widenedBy).toEqual([]);
});

describe("a policy's field that has no column", () => {
  const rule = expression("filterObject.a == 1 and !filterObject.tags.contains('x')");
  const columns = { a: 'a' };

  it('widens a widened condition', async () => {
    const condition = await conditionOf(rule, { widen: true });
    expect(toSql(condition, { dialect: 'postgres', columns }).text).toBe('"a" = $1');
  });

  it('is an error for an exact one', async () => {
    const condition = await conditionOf(rule);
    expect(() => toSql(condition, { dialect: 'postgres', columns })).toThrow(
      misuse(/no column for the field "tags"/),
    );
  });
});

describe('a SQL target', () => {
  const isMember = where({ members: { $some: { user: 'ann' } } });
  const members = { table: 'members', on: { doc_id: 'docs.id' }, columns: { user: 'user_id' } };

  it("widens a member's field that is mapped to null, under not too", async () => {
    const columns = { members: { ...members, columns: { user: null } } };
    expect(
      toSql(await conditionOf(isMember, { widen: true }), { dialect: 'postgres', columns }).text,
    ).toBe('EXISTS (SELECT 1 FROM "members" AS "authz1" WHERE ("authz1"."doc_id" = "docs"."id"))');
    expect(
      toSql(await conditionOf(not(isMember), { widen: true }), { dialect: 'postgres', columns })
        .text,
    ).toBe('TRUE');
  });

  it.each([
    [{ columns: { members: 'members' } }, /cannot test/],
    [{ columns: { members: { ...members, on: { doc_id: 'id' } } } }, /Name the table too/],
    [{ columns: { members: { ...members, on: {} } } }, /Join the tables/],
    [{ columns: { members: { ...members, columns: {} } } }, /"members\.user"/],
    [{ columns: { members: { ...members, where: 'active' } } }, /unknown option/],
    [{ columns: { members: { list: 'members' } }, dialect: 'mysql' }, /Only PostgreSQL/],
    [{ columns: { members }, dialect: 'oracle' }, /dialect/],
  ])('refuses %o', async (options, message) => {
    const condition = await conditionOf(isMember);
    expect(() => toSql(condition, { dialect: 'postgres', ...options })).toThrow(misuse(message));
  });

  it('refuses a name that would be read as a parameter', async () => {
    const condition = await conditionOf(where({ a: 1 }));
    expect(() => toSql(condition, { columns: { a: 'a?' }, dialect: 'mysql' })).toThrow(
      misuse(/read as a parameter/),
    );
  });

  it('refuses a native text whose parameters and values differ in number', async () => {
    const condition = await conditionOf(
      narrowed(
        () => true,
        () => native({ text: 'a = ? or b = ?', values: [1] }),
      ),
      { widen: true },
    );
    expect(() => toSql(condition, { dialect: 'mysql', columns: {} })).toThrow(
      misuse(/as many values/),
    );
  });
});
