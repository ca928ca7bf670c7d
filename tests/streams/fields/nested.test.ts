import mongoose from 'mongoose';
import { Subject } from 'rxjs';
import {
  denyAll,
  embedded,
  hasRole,
  permissionFlags,
  permitAll,
  related,
  rulesOf,
  runWith,
  secure,
  secureObject,
  whole,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it, vi } from 'vitest';
import { audit } from '../../support/engines.js';
import {
  captureWarnings,
  deferred,
  failedAfter,
  forBothKinds,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const isOwner = ({ owner }, { authentication }) => owner === authentication.name;
const later =
  (rule) =>
  async (...question) =>
    rule(...question);
const reply = (id, owner) => ({ id, owner, text: `by ${owner}` });
const [mine, theirs] = [reply(1, 'alice'), reply(2, 'bob')];
const thread = { owner: 'alice', replies: [mine, theirs] };

class Decimal {
  digits = [1];
  toFixed() {
    return '1';
  }
}

forBothKinds('objects in a shape', (kind) => {
  const { source, from, run, consume, filterFields, liveView } = kind;
  const filtered = (shape, values, options = {}) =>
    run(filterFields(shape, { authentication: alice, ...options })(from(values)), 20);
  const shown = async (shape, value, options) =>
    (await filtered(shape, [value], options)).values[0];

  it('shows a plain value, or a list of them', async () => {
    const { ObjectId, Decimal128, UUID } = mongoose.Types;
    const ids = [new ObjectId(), new UUID(), new Decimal128('1.5'), new Decimal()];
    const plain = [0, '', 1n, null, new Date(5), Buffer.from('ab'), new Uint8Array(1), ...ids];
    for (const a of [...plain, plain, [plain], new Set([1])])
      expect(await shown({ a: true }, { a })).toStrictEqual({ a });
  });

  it.each(
    Object.entries({
      record: theirs,
      'list of records': [1, [theirs]],
      Map: new Map([[1, theirs]]),
      Promise: Promise.resolve(theirs),
      function: () => theirs,
      'record that looks like an id': { ...theirs, _bsontype: 'ObjectId' },
      DBRef: new mongoose.mongo.DBRef('a', new mongoose.Types.ObjectId(), undefined, theirs),
      'instance with a toJSON': new (class {
        secret = 1;
        toJSON = () => 'id';
      })(),
    }),
  )('refuses true or a rule for a %s, whoever asks, but shows it whole', async (_, a) => {
    for (const entry of [true, permitAll, denyAll]) {
      const { values, errors } = await filtered({ a: entry }, [{ a }]);
      expect([values, errors]).toEqual([[], [misuse(/shape a: got .*related.*whole\(\)/)]]);
    }
    expect((await shown({ a: whole() }, { a })).a).toBe(a);
  });

  it('has the rule of whole judge the element', async () => {
    const { values } = await filtered(
      { replies: whole(isOwner) },
      [thread, { ...thread, owner: 'bob' }],
      {
        mask: () => '***',
      },
    );
    expect(values).toEqual([{ replies: thread.replies }, { replies: '***' }]);
  });

  it('takes only rules about the user in a plain nested shape', async () => {
    for (const text of [
      isOwner,
      whole(isOwner),
      permissionFlags({ edit: isOwner }),
      embedded({ a: isOwner }),
    ]) {
      for (const wrap of [(shape) => shape, related, embedded])
        expect(() => filterFields({ top: wrap({ replies: { text } }) })).toThrow(
          misuse(/top\.replies\.text.*isOwner.*related.*embedded/),
        );
    }
    const replies = { id: expression('isAuthenticated()'), text: hasRole('NONE') };
    expect(await shown({ replies }, thread)).toStrictEqual({ replies: [{ id: 1 }, { id: 2 }] });
  });

  it.each([isOwner, later(isOwner)])(
    'judges each related record, or else the element',
    async (rule) => {
      const shape = { text: rule, may: permissionFlags({ edit: rule }) };
      const [yes, no] = [{ may: { edit: true } }, { may: { edit: false } }];
      expect(await shown({ replies: related(shape) }, thread)).toStrictEqual({
        replies: [{ text: 'by alice', ...yes }, no],
      });
      expect(await shown({ replies: embedded(shape) }, thread)).toStrictEqual({
        replies: [
          { text: 'by alice', ...yes },
          { text: 'by bob', ...yes },
        ],
      });
      const deep = { page: { items: related({ meta: embedded({ n: rule }) }) } };
      const items = [mine, theirs].map((each) => ({ ...each, meta: { n: 1, owner: 'alice' } }));
      expect(await shown(deep, { owner: 'alice', page: { items } })).toStrictEqual({
        page: { items: [{ meta: { n: 1 } }, { meta: {} }] },
      });
    },
  );

  it.each([isOwner, later(isOwner)])(
    'leaves out what only denies, and asks no more of it',
    async (only) => {
      const id = vi.fn(later(() => true));
      const entry = related({ id }, { only });
      const element = {
        list: [theirs, mine, null],
        set: new Set([mine, theirs]),
        map: new Map(Object.entries({ mine, theirs })),
        granted: mine,
        denied: theirs,
      };
      const shape = Object.fromEntries(
        [...Object.keys(element), 'missing'].map((key) => [key, entry]),
      );
      const one = { id: 1 };
      expect(await shown(shape, element)).toStrictEqual({
        list: [one, null],
        set: new Set([one]),
        map: new Map([['mine', one]]),
        granted: one,
        denied: null,
      });
      expect(id.mock.calls.map(([each]) => each)).toEqual(Array(4).fill(mine));
    },
  );

  it('batches the records of many elements, asks a rule once for each, and keeps the order', async () => {
    const backend = scriptedAuthorizer({ allow: ({ id }) => id % 2 === 0, latencyMs: [9, 1] });
    const rule = backend.bulk();
    const threads = range(50).map((n) => ({ replies: range(4).map((at) => ({ id: 4 * n + at })) }));
    const { values } = await filtered({ replies: related({ id: rule }, { only: rule }) }, threads);
    expect(values).toEqual(range(50).map((n) => ({ replies: [{ id: 4 * n }, { id: 4 * n + 2 }] })));
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual(
      kind.name === 'ix' ? [64, 100, 36] : [100, 100],
    );
  });

  it('shows the records that were judged, though the list changes meanwhile', async () => {
    const [answer, replies] = [deferred(), [mine]];
    const shape = { replies: related({ id: true }, { only: () => answer.promise }) };
    const result = consume(filterFields(shape)(from([{ replies }])));
    await settle();
    replies.unshift(theirs);
    answer.resolve(true);
    await settle();
    expect(result.values).toEqual([{ replies: [{ id: 1 }] }]);
  });

  it("fails with only, or under 'drop' leaves that record out, and audits the record", async () => {
    captureWarnings();
    const events = audit({ details: true });
    const only = later(({ id }) => id === 1 || JSON.parse('{'));
    const shape = { replies: related({ id: true }, { only }) };
    expect(await filtered(shape, [thread])).toMatchObject(failedAfter([], 'RULE_FAILED'));
    expect(await shown(shape, thread, { onError: 'drop' })).toEqual({ replies: [{ id: 1 }] });
    expect(events).toMatchObject(
      Array(2).fill({ type: 'failed', field: 'replies', subject: theirs }),
    );
  });

  it('refuses, in its turn, what it finds in a record after a late grant', async () => {
    const shape = { a: related({ b: { c: true } }, { only: later(() => true) }) };
    const { values, errors } = await filtered(shape, [{}, { a: { b: 'text' } }]);
    expect([values, errors]).toEqual([[{}], [misuse(/a\.b: got a string/)]]);
  });

  it('has a live view take a related record back', async () => {
    const [recheck, hidden] = [new Subject(), new Set()];
    const fields = { replies: related({ id: true }, { only: later(({ id }) => !hidden.has(id)) }) };
    const options = { key: () => 7, load: () => [thread], recheck, fields };
    const view = consume(liveView(permitAll, options)(source().stream));
    await settle();
    hidden.add(2);
    recheck.next();
    await settle();
    expect(view.values.filter(({ type }) => type === 'set').map(({ value }) => value)).toEqual([
      { replies: [{ id: 1 }, { id: 2 }] },
      { replies: [{ id: 1 }] },
    ]);
    await view.cancel();
  });

  it('states its limits on nesting and size', async () => {
    const nested = (depth, wrap) => range(depth).reduce(wrap, { id: true });
    const cyclic = { id: true };
    cyclic.next = related(cyclic);
    for (const shape of [
      cyclic,
      nested(33, (a) => ({ a })),
      nested(50_000, (a) => ({ a: embedded(a) })),
      nested(30, (a) => ({ a, b: a })),
    ])
      expect(() => filterFields(shape)).toThrow(misuse(/32 levels or 10000 fields/));
    const deepest = nested(32, (a) => ({ a }));
    expect(await shown(deepest, deepest)).toEqual(deepest);
    const list = [];
    list.push(list);
    for (const entry of [true, { id: true }])
      expect((await filtered({ list: entry }, [{ list }])).errors).toEqual([misuse(/32 deep/)]);
  });

  it('refuses a rule that is undefined, as a failed import is, and a misspelt option', () => {
    for (const a of [
      whole(undefined),
      related({ id: true }, { only: undefined }),
      related(isOwner),
    ])
      expect(() => filterFields({ a })).toThrow(misuse(/shape a: got/));
    expect(() => related({ id: true }, { onyl: isOwner })).toThrow(misuse(/"onyl"/));
    expect(() => filterFields(related({ id: true }))).toThrow(misuse(/plain object/));
  });
});

it("has a method's related rules judge the original record, whatever a wider shape leaves out", async () => {
  const table = {
    '*': { filterFields: { replies: { id: true } } },
    one: {
      filterFields: { replies: related({ id: true }, { only: ({ owner }) => owner !== 'bob' }) },
    },
  };
  expect(await secureObject({ one: async () => thread }, table).one()).toEqual({
    replies: [{ id: 1 }],
  });
});

it('takes a field named shape for a field, if it has an entry', async () => {
  const secured = secure(async () => ({ shape: mine }), {
    filterFields: { shape: related({ text: isOwner }) },
  });
  expect(await runWith(alice, secured)).toEqual({ shape: { text: 'by alice' } });
});

it('describes each entry for rulesOf', () => {
  const shape = {
    a: related({ id: true }, { only: hasRole('A') }),
    b: embedded({ c: whole(isOwner) }),
    d: whole(),
  };
  const threads = secureObject({ async one() {} }, { one: { filterFields: shape } });
  const description =
    "filterFields({ a: related({ id: true }, { only: hasRole('A') }), b: embedded({ c: whole(isOwner) }), d: whole() })";
  expect(rulesOf(threads, 'one')).toMatchObject({ checks: [{ description }], roles: ['A'] });
});
