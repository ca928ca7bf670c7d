import { createMongoAbility, subject } from '@casl/ability';
import fc from 'fast-check';
import { can, liveAuthentication, secure } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { conditionOf, toSql } from 'stream-authz/query';
import { mockUser } from 'stream-authz/testing';
import { expect, it, vi } from 'vitest';
import { ended, forBothKinds, range, settle } from '../support/kinds.js';
import { runs } from '../support/properties.js';
import { alice } from '../support/users.js';

class Doc {
  level = 0;
}
class Draft extends Doc {}
const ask = (ability, element, type, action = 'read') =>
  can(
    casl(() => ability, { action: () => action, resource: () => ({ type }) }),
    element,
  );

it('decides as ability.can does, on generated rules', async () => {
  const rule = fc.record({
    action: fc.constantFrom('read', 'edit', 'manage'),
    subject: fc.constantFrom(Doc, Draft, 'Doc', 'Draft', 'all'),
    inverted: fc.boolean(),
    conditions: fc.constantFrom(undefined, { level: 1 }, { level: { $gte: 1 } }),
    fields: fc.constantFrom(undefined, undefined, 'level'),
  });
  const detection = fc.constantFrom({}, { detectSubjectType: (item) => item.constructor });
  const property = fc.asyncProperty(
    fc.array(rule, { maxLength: 5 }),
    detection,
    fc.constantFrom(Doc, Draft),
    fc.nat(2),
    fc.constantFrom('read', 'edit'),
    async (rules, options, type, level, action) => {
      const ability = createMongoAbility(rules, options);
      const element = Object.assign(new type(), { level });
      const expected = ability.can(action, element);
      expect(await ask(ability, element, type.name, action)).toBe(expected);
      expect(await ask(ability, element, type, action)).toBe(expected);
    },
  );
  await fc.assert(property, runs(1000));
});

it.each([
  ['plain data', { level: 1 }, 'Doc', Doc],
  ['data with no prototype', Object.assign(Object.create(null), { level: 1 }), 'Doc', Doc],
  ['plain data of a class', { level: 1 }, Doc, 'Doc'],
  ['a subclass', Object.assign(new Draft(), { level: 1 }), 'Doc', Draft],
  ['a marked object', subject('Secret', { level: 1 }), 'Doc', 'Secret'],
])('misses no cannot for %s', async (_, element, type, forbidden) => {
  const abilityAt = (level) =>
    createMongoAbility(
      [
        { action: 'read', subject: 'all' },
        { action: 'read', subject: forbidden, inverted: true, conditions: { level } },
      ],
      element instanceof Draft ? { detectSubjectType: (item) => item.constructor } : {},
    );
  expect([await ask(abilityAt(1), element, type), await ask(abilityAt(2), element, type)]).toEqual([
    false,
    true,
  ]);
});

it('does not take two classes for one because a minifier gave them one name', async () => {
  const [Secret, Note] = range(2).map(() => class e extends Doc {});
  const ability = createMongoAbility([{ action: 'read', subject: Note }], {
    detectSubjectType: (item) => item.constructor,
  });
  expect([await ask(ability, new Note(), Note), await ask(ability, new Note(), Secret)]).toEqual([
    true,
    false,
  ]);
});

it('follows a rule about one field, in a field shape and in a query', async () => {
  const ability = createMongoAbility([
    { action: 'read', subject: 'Doc' },
    {
      action: 'read',
      subject: 'Doc',
      fields: ['salary'],
      inverted: true,
      conditions: { level: 1 },
    },
  ]);
  const ruleFor = (field) =>
    casl(() => ability, { action: 'read', resource: () => ({ type: 'Doc' }), field });
  const docs = [0, 1].map((level) => ({ level, salary: 9 }));
  const list = secure(async () => docs, {
    filterFields: { level: ruleFor('level'), salary: ruleFor('salary') },
  });
  expect(await list()).toEqual([docs[0], { level: 1 }]);
  const textFor = async (field) =>
    toSql(await conditionOf(ruleFor(field)), { columns: { level: 'level' } }).text;
  expect([await textFor('level'), await textFor('salary')]).toEqual([
    'TRUE',
    '("level" <> $1 OR "level" IS NULL)',
  ]);
});

it.each([
  ['a copy', (doc) => ({ level: doc.rank }), '"rank" = $1'],
  ['a nested copy', (doc) => ({ level: doc.meta?.rank }), '"meta_rank" = $1'],
  ['a copy that drops null', (doc) => ({ level: doc.rank ?? undefined }), '"rank" = $1'],
  ['a default', (doc) => ({ level: doc.rank ?? 1 }), 'TRUE'],
  ['a default for 0', (doc) => ({ level: doc.rank || null }), 'TRUE'],
  ['a choice', ({ rank, other }) => ({ level: other ? rank : 1, other }), 'TRUE'],
  ['arithmetic', (doc) => ({ level: doc.rank + 1 }), 'TRUE'],
])('narrows a query by an attribute that is %s only if it is sure', async (_, attributes, text) => {
  const ability = createMongoAbility([
    { action: 'read', subject: 'Doc', conditions: { level: 1 } },
  ]);
  const resource = (doc) => ({ type: 'Doc', attributes: attributes(doc) });
  const columns = { rank: 'rank', 'meta.rank': 'meta_rank' };
  const textWith = async (mapping) =>
    toSql(
      await conditionOf(
        casl(() => ability, { action: 'read', resource, mapping }),
        { widen: true },
      ),
      {
        columns,
      },
    ).text;
  expect(await textWith(undefined)).toBe(text);
  expect(await textWith({ type: 'Doc', attributes: {} })).toBe('TRUE');
  expect(await textWith({ type: 'Doc', attributes: { level: 'rank' } })).toBe('"rank" = $1');
});

forBothKinds('an async ability', ({ source, run, postFilter }) => {
  it('is loaded once for a stream, and again after a failure or an update', async () => {
    const rules = [{ action: 'read', subject: 'Doc', conditions: { level: { $lt: 2 } } }];
    const load = vi
      .fn(async () => createMongoAbility(rules))
      .mockRejectedValueOnce(new Error('down'));
    const rule = casl(load, { action: 'read', resource: () => ({ type: 'Doc' }) });
    const [input, authentication] = [source(), liveAuthentication(alice)];
    vi.spyOn(process, 'emitWarning').mockReturnValue();
    const result = await run(postFilter(rule, { authentication, onError: 'drop' })(input.stream));
    const docs = range(100).map((level) => ({ level }));
    for (const batch of [[docs[0]], docs, docs]) {
      input.emit(...batch);
      await settle();
    }
    expect(load).toHaveBeenCalledTimes(2);
    authentication.update(mockUser('alice'));
    input.emit(docs[1]);
    input.complete();
    await settle();
    expect(result).toMatchObject(ended([0, 1, 0, 1, 1].map((level) => ({ level }))));
    expect(load).toHaveBeenCalledTimes(3);
  });
});
