import { createMongoAbility, subject } from '@casl/ability';
import fc from 'fast-check';
import { can, liveAuthentication, secure } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { conditionOf, toSql } from 'stream-authz/query';
import { mockUser } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import { ended, forBothKinds, misuse, range, settle } from '../support/kinds.js';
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
    subject: fc.constantFrom(Doc, Draft, 'all'),
    inverted: fc.boolean(),
    conditions: fc.constantFrom(undefined, { level: 1 }, { level: { $gte: 1 } }),
    fields: fc.constantFrom(undefined, undefined, 'level'),
  });
  const property = fc.asyncProperty(
    fc.array(rule, { maxLength: 5 }),
    fc.boolean(),
    fc.constantFrom(Doc, Draft),
    fc.nat(2),
    fc.constantFrom('read', 'edit'),
    async (rules, byName, type, level, action) => {
      const spelt = (each) => (byName ? (each.name ?? each) : each);
      const ability = createMongoAbility(
        rules.map((each) => ({ ...each, subject: spelt(each.subject) })),
        byName ? {} : { detectSubjectType: (item) => item.constructor },
      );
      const element = Object.assign(new type(), { level });
      expect(await ask(ability, element, spelt(type), action)).toBe(ability.can(action, element));
    },
  );
  await fc.assert(property, runs(1000));
});

describe('an ability that has rules for strings and for classes', () => {
  const Minified = class e extends Doc {};
  const Named = class e extends Doc {
    static modelName = 'Doc';
  };
  const abilityWith = (subject, inverted) =>
    createMongoAbility([
      { action: 'read', subject: 'all' },
      { action: 'read', subject, inverted },
    ]);

  it.each([
    ['Doc', Doc, true],
    ['Doc', Doc, false],
    ['Doc', Minified, true],
    ['Doc', Named, true],
    [Doc, 'Doc', true],
    [Minified, 'Doc', true],
  ])('is refused for %s, where a rule for %s could be missed', async (type, subject, inverted) => {
    const ability = abilityWith(subject, inverted);
    const refusal = { cause: misuse(/Use the same string or class in both/) };
    await expect(ask(ability, new Minified(), type)).rejects.toMatchObject(refusal);
    const rule = casl(() => ability, { action: 'read', mapping: { type } });
    await expect(conditionOf(rule)).rejects.toMatchObject(refusal);
  });

  it('is asked where no rule can be missed, and checked again after an update', async () => {
    expect(await ask(abilityWith('Dashboard', true), {}, Named)).toBe(true);
    const ability = abilityWith('Dashboard', false);
    const rule = casl(() => ability, { action: 'read', mapping: { type: Doc } });
    expect(await can(rule, {})).toBe(true);
    ability.update(abilityWith('Doc', true).rules);
    await expect(can(rule, {})).rejects.toMatchObject({ cause: misuse(/casl type/) });
  });
});

it('sees the getters of a class with private fields, inside plain data', async () => {
  class Account {
    #closedAt;
    constructor(closedAt) {
      this.#closedAt = closedAt;
    }
    get closedAt() {
      return this.#closedAt;
    }
  }
  const conditions = { 'account.closedAt': null };
  const ability = createMongoAbility([{ action: 'read', subject: 'Doc', conditions }]);
  const answers = [1, null].map((at) => ask(ability, { account: new Account(at) }, 'Doc'));
  expect(await Promise.all(answers)).toEqual([false, true]);
});

it.each([
  ['plain data', { level: 1 }, 'Doc', 'Doc'],
  ['data with no prototype', Object.assign(Object.create(null), { level: 1 }), 'Doc', 'Doc'],
  ['plain data of a class', { level: 1 }, Doc, Doc],
  ['a subclass', Object.assign(new Draft(), { level: 1 }), Doc, Draft],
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
    casl(() => ability, { action: 'read', mapping: { type: 'Doc' }, field });
  const docs = [0, 1].map((level) => ({ level, salary: 9 }));
  const list = secure(async () => docs, {
    filterFields: { level: ruleFor('level'), salary: ruleFor('salary') },
  });
  expect(await list()).toEqual([docs[0], { level: 1 }]);
  const textFor = async (field) =>
    toSql(await conditionOf(ruleFor(field)), { dialect: 'postgres', columns: { level: 'level' } })
      .text;
  expect([await textFor('level'), await textFor('salary')]).toEqual([
    'TRUE',
    expect.stringMatching(/^\(\("level" <> \$1 OR .*pg_typeof.* OR "level" IS NULL\)$/),
  ]);
});

describe('a mapping', () => {
  const ruleOn = (conditions, options) =>
    casl(() => createMongoAbility([{ action: 'read', subject: 'Doc', conditions }]), {
      action: 'read',
      ...options,
    });
  const mapped = (conditions, level) =>
    ruleOn(conditions, { mapping: { type: 'Doc', attributes: { level } } });
  const textOf = async (rule, options) => {
    const columns = { rank: 'rank', 'meta.rank': 'meta_rank' };
    return toSql(await conditionOf(rule, options), { dialect: 'postgres', columns }).text;
  };

  it('says which field an attribute is, to the rule and to its condition', async () => {
    const rule = mapped({ level: 1 }, 'meta.rank');
    const docs = [{ meta: { rank: 1 } }, { level: 1, meta: { rank: 2 } }, { meta: null }];
    expect(await Promise.all(docs.map((doc) => can(rule, doc)))).toEqual([true, false, false]);
    expect(await textOf(rule)).toMatch(/^\("meta_rank" = /);
  });

  it('translates a comparison exactly, with the nulls that CASL takes as less', async () => {
    const below = { level: { $lt: 2 } };
    expect(await can(mapped(below, 'rank'), { rank: null })).toBe(true);
    expect(await textOf(mapped(below, 'rank'))).toMatch(/"rank" < .* OR "rank" IS NULL/);
    expect(await textOf(mapped(below, { field: 'rank', whenNull: 'never' }))).not.toMatch(/NULL/);
  });

  it('fails on a field that is absent, unless it may be', async () => {
    for (const [field, doc] of [
      ['rnak', { rank: 1 }],
      [{ field: 'rank', whenNull: 'never' }, { rank: null }],
    ]) {
      await expect(can(mapped({ level: null }, field), doc)).rejects.toMatchObject({
        cause: misuse(/an element whose field "r\w+" is/),
      });
    }
    expect(
      await can(mapped({ level: { $exists: false } }, { field: 'rank', whenNull: 'missing' }), {}),
    ).toBe(true);
  });

  it('must have each attribute that a rule tests', async () => {
    const rule = mapped({ locked: { $ne: true } }, 'rank');
    const refusal = { cause: misuse(/no "locked", which a rule tests/) };
    await expect(can(rule, { rank: 1, locked: true })).rejects.toMatchObject(refusal);
    await expect(conditionOf(rule)).rejects.toMatchObject(refusal);
  });

  it('fails on an element that a cannot for another type denies', async () => {
    const ability = createMongoAbility(
      [
        { action: 'read', subject: 'all' },
        { action: 'read', subject: 'Payslip', inverted: true },
      ],
      { detectSubjectType: ({ kind }) => kind },
    );
    const rule = casl(() => ability, { action: 'read', mapping: { type: 'Doc' } });
    expect(await can(rule, { kind: 'Doc' })).toBe(true);
    await expect(can(rule, { kind: 'Payslip' })).rejects.toMatchObject({
      cause: misuse(/elements of one type/),
    });
  });

  it('is needed for a condition, and takes no resource function beside it', async () => {
    const resource = ({ kind }) => ({
      type: kind === 'payslip' ? 'Payslip' : 'Doc',
      attributes: { kind },
    });
    const rule = ruleOn(undefined, { resource });
    await expect(conditionOf(rule)).rejects.toEqual(misuse(/casl\('read'\).*give casl a mapping/));
    expect(await textOf(rule, { widen: true })).toBe('TRUE');
    expect(() => ruleOn(undefined, { resource, mapping: { type: 'Doc' } })).toThrow(
      misuse(/Delete resource/),
    );
  });

  it('translates 10,000 rules, and refuses those that alternate too often', async () => {
    const ruleWith = (isCannot) => {
      const rules = range(10_000).map((rank) => ({
        action: 'read',
        subject: 'Doc',
        conditions: { rank },
        inverted: isCannot(rank),
      }));
      return casl(() => createMongoAbility(rules), { action: 'read', mapping: { type: 'Doc' } });
    };
    expect((await conditionOf(ruleWith((rank) => rank >= 5000))).exact).toBe(true);
    await expect(conditionOf(ruleWith((rank) => rank % 2 === 1))).rejects.toEqual(
      misuse(/alternate/),
    );
  });
});

it('fails where resource gives a key that CASL would not see', async () => {
  const rule = casl(() => createMongoAbility([{ action: 'read', subject: 'Doc' }]), {
    action: 'read',
    resource: (doc) => ({ type: 'Doc', attrs: doc }),
  });
  await expect(can(rule, {})).rejects.toMatchObject({
    cause: { message: expect.stringContaining('"attrs"') },
  });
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
