import { createRequire } from 'node:module';
import { ObjectId } from 'bson';
import fc from 'fast-check';
import { allOf, anyOf, can, cached, createAuthentication, deny, denyAll, not } from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { describe, expect, it } from 'vitest';
import { ended, forBothKinds } from '../../support/kinds.js';
import { runs } from '../../support/properties.js';

const id = new ObjectId('507f1f77bcf86cd799439011');
const as = (name, principal?) => createAuthentication({ name, principal, roles: ['USER'] });
const beans = {
  svc: {
    later: async (value) => value,
    nothing: () => undefined,
    broken: () => Promise.reject(new Error('down')),
  },
};
const rule = (text) =>
  expression(text.replaceAll('$', 'filterObject'), { beans, functions: { me: () => undefined } });
const judge = (text, subject, authentication = as('7')) =>
  can(rule(text), subject, { authentication, each: false });

describe.each([
  ['$.a.ownerId != $.b.ownerId', { a: { ownerId: null }, b: { ownerId: null } }],
  ['$?.a != $?.b', {}],
  ['$.owner != authentication.name', { owner: 7 }],
  ['$.owner != 7', { owner: 7n }],
  ['$.secret != true', { secret: 1 }],
  ['$.owner != authentication.name', { owner: id }, as(id.toString())],
  ['$.a != $.b', { a: id, b: Buffer.from(id.id) }],
  ['$.a != $.b', { a: { id: 1 }, b: { id: 1 } }],
  ['$.a != $.b', { a: new Date(NaN), b: new Date(1) }],
  ['$.a != $.b', { a: [7], b: ['7'] }],
  ['not $.owner.equals(authentication.name)', { owner: 7 }],
  ["not 'a'.equalsIgnoreCase($)", 7],
  ['not $.blocked.contains(authentication.name)', { blocked: [id] }, as(id.toString())],
  [`not $.blocked.contains('${id.toString()}')`, { blocked: [id] }],
  ['not $.blocked.contains(authentication.name)', { blocked: new Set([7]) }],
  ['not $.blocked.contains(principal?.id)', { blocked: [7] }],
  ['not $.text.contains(principal?.id)', { text: 'a' }],
  ['not $.containsKey(authentication.name)', new Map([[7, true]])],
  ['$[authentication.name] == null', new Map([[7, true]])],
  ['$.get(authentication.name) != true', new Map([[7, true]])],
  ['$.blocked.?[#this == #root.authentication.name].empty', { blocked: [7] }],
  ['$.blocked.![#this == #root.authentication.name] == {false}', { blocked: [7] }],
  ['$ != authentication.principal', 7],
  ["principal != 'ann'", 7],
  ['principal.id != $.author', { author: { _id: id } }, as('7', { id })],
  ['not principal.id.equals($.author)', { author: { _id: id } }, as('7', { id })],
  ['not $.contains(principal)', [id], as('7', { _id: id })],
  ['$.author?.banned != true', { author: id }],
  ['{principal?.id} != {$}', 7],
  ['$ != (true ? principal.id : 1)', 7, as('7', { id: null })],
  ['$ != me()', 7],
  ['$?.private != true or $.a != $.a', { isPrivate: true, a: null }],
  ['$ != principal?.id', 7, as('7', {})],
  ['$ != #root.getPrincipal().id', 7, as('7', { id: null })],
  ['$ != #p0', 7],
  ['$ != @svc.nothing()', 7],
  ['$?.secret != true', [[{ secret: true }], 1]],
  ['$?.secret != true', new Map([['secret', true]])],
  ['$?.secret != true', '{"secret":true}'],
  ["$?.['secret'] != true", 7],
  ['$.secret == null', [{ secret: true }]],
  ['not ($?.secret ?: false)', [{ secret: true }]],
])('%s on %o', (text, subject, user?) => {
  const authentication = user ?? as('7');

  it.each([
    '%',
    'not (%)',
    'not not (%)',
    '(%) == true',
    '(%) != true',
    '(%) ? true : false',
    '(%) ? false : true',
    '@svc.later(%)',
    'not @svc.later(%)',
    'true and (%) or false',
    'not (false or (%) and true)',
    '{%}.contains(true) or {%}.contains(false)',
  ])('is a plain denial as %s', async (form) => {
    expect(
      await judge(
        form.replaceAll('%', () => text),
        subject,
        authentication,
      ),
    ).toBe(false);
  });

  it('is one under the combinators too', async () => {
    const inner = rule(`not (${text})`);
    const kept = cached(inner, { key: () => 0, ttlMs: 1000, max: 1 });
    const permission = () => inner;
    for (const outer of [
      not(inner),
      not(anyOf(denyAll, inner, denyAll)),
      not(allOf(inner)),
      not(kept),
      not(kept),
      expression("not hasPermission(filterObject, 'x')", { permission }),
    ]) {
      expect(await can(outer, subject, { authentication, each: false })).toBe(false);
    }
  });

  it('does not stand in the way of what decides alone', async () => {
    for (const form of ['(%) or true', 'not ((%) and @svc.later(false))', '(%) ? true : true']) {
      expect(
        await judge(
          form.replace('%', () => text),
          subject,
          authentication,
        ),
      ).toBe(true);
    }
  });
});

it.each([
  ['$?.secret != true', {}],
  ['$?.secret != true', null],
  ['$.secret != true', { secret: null }],
  ['$.owner != authentication.name', { owner: null }],
  ['$?.blockedUser != authentication.name', {}],
  ["principal?.status != 'banned'", {}],
  ['$.a != $.b', { a: id, b: new ObjectId('507f1f77bcf86cd799439012') }],
  ['not $.contains(authentication.name)', ['8', null]],
  ['not $.contains(principal?.id)', []],
  ['$.contains(authentication.name)', [7, '7']],
  ['principal == null', {}],
  ["principal != 'anonymousUser'", {}],
  ["not {'DELETED', 'HIDDEN'}.contains($.status)", { status: null }],
  ["not 'a'.equalsIgnoreCase($.status)", { status: null }],
])('%s stays true on %o', async (text, subject) => {
  expect(await judge(text, subject)).toBe(true);
});

it.each([
  '$.a == $.b and $.a.x',
  'not ($.a != $.b or @svc.broken())',
  '$.a == $.b ? $.a.x : false',
])('%s stays a denial, though the part that it skipped would fail', async (text) => {
  expect(await judge(text, { a: null, b: null })).toBe(false);
});

forBothKinds('a filter', ({ from, run, postFilter }) => {
  it('drops what cannot be compared, and goes on', async () => {
    const docs = [{ owner: 7 }, { owner: '8' }, [], { owner: '7' }];
    const guard = postFilter(rule('$?.owner != authentication.name'), {
      authentication: as('7'),
      each: false,
    });
    expect(await run(guard(from(docs)))).toMatchObject(ended([docs[1]]));
  });
});

it("grants exactly where Kleene's three-valued logic says true", async () => {
  // False, unknown and true are 0, 0.5 and 1.
  const { formula } = fc.letrec((tie) => {
    const parts = (count, combine) => fc.tuple(...Array(count).fill(tie('formula'))).map(combine);
    return {
      formula: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom(['true', 1], ['false', 0], ["(1 == '1')", 0.5], ["(1 != '1')", 0.5]),
        parts(1, ([[a, x]]) => [`!${a}`, 1 - x]),
        parts(1, ([[a, x]]) => [`@svc.later(${a})`, x]),
        parts(2, ([[a, x], [b, y]]) => [`(${a} or ${b})`, Math.max(x, y)]),
        parts(2, ([[a, x], [b, y]]) => [`(${a} and ${b})`, Math.min(x, y)]),
        parts(2, ([[a, x], [b, y]]) => [`(${a} == ${b})`, [x, y].includes(0.5) ? 0.5 : +(x === y)]),
        parts(3, ([[a, x], [b, y], [c, z]]) => [`(${a} or ${b} or ${c})`, Math.max(x, y, z)]),
        parts(3, ([[a, x], [b, y], [c, z]]) => [
          `(${a} ? ${b} : ${c})`,
          x === 1 || y === z ? y : x === 0 ? z : 0.5,
        ]),
      ),
    };
  });
  const property = fc.asyncProperty(formula, async ([text, truth]) => {
    expect(await judge(text, 0), text).toBe(truth === 1);
    if (await can(not(rule(text)), 0)) expect(truth, text).toBe(0);
  });
  await fc.assert(property, runs(1500));
});

it('keeps its doubt beside a denial that has a reason, so that not cannot grant', async () => {
  const [doubtful, reasoned] = [rule('$.a == $.b'), () => deny('no')];
  const rules = [anyOf(doubtful, reasoned), anyOf(reasoned, doubtful), anyOf(reasoned, reasoned)];
  const answers = rules.map((each) => can(not(each), { a: null, b: null }));
  expect(await Promise.all(answers)).toEqual([false, false, true]);
});

it('compares objects by their class, and never by its name', async () => {
  const [A, B] = [0, 1].map(
    () =>
      class Id {
        equals = () => false;
      },
  );
  const OtherObjectId = createRequire(import.meta.url)('bson').ObjectId;
  expect(OtherObjectId).not.toBe(ObjectId);
  for (const text of ['$.a != $.b', 'not $.a.equals($.b)']) {
    expect(await judge(text, { a: new A(), b: new A() })).toBe(true);
    expect(await judge(text, { a: new A(), b: new B() })).toBe(false);
    expect(await judge(text, { a: id, b: new OtherObjectId() })).toBe(true);
  }
});
