import { inspect } from 'node:util';
import { serialize } from 'node:v8';
import mongoose from 'mongoose';
import {
  bulk,
  createAuthentication,
  denyAll,
  embedded,
  FilterFields,
  Guarded,
  hasRole,
  liveAuthentication,
  permitAll,
  rulesOf,
  runWith,
  secure,
  secureObject,
  whole,
} from 'stream-authz';
import { expression } from 'stream-authz/expression';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { describe, expect, it, vi } from 'vitest';
import { audit } from '../../support/engines.js';
import {
  captureWarnings,
  deferred,
  deniedAfter,
  ended,
  forBothKinds,
  misuse,
  range,
  settle,
} from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

const isManagerOf = (each, { authentication }) => each.manager === authentication.name;
const employee = (id = 1, manager = 'alice') => ({
  id,
  manager,
  salary: 70_707,
  address: { city: 'Oslo', street: 'Hidden Lane' },
});
const shape = { id: true, salary: isManagerOf, address: { city: true, street: hasRole('HR') } };
const seen = (id = 1) => ({ id, address: { city: 'Oslo' } });
const broken = () => {
  throw new Error('down');
};

forBothKinds('filterFields', ({ name, source, from, run, consume, filterFields }) => {
  const filtered = (given, values, options = {}) =>
    run(filterFields(given, { authentication: alice, ...options })(from(values)), 10);

  it('shows the named, granted fields, in order, whenever the rule answers', async () => {
    const inBulk = bulk((all, context) => all.map((each) => isManagerOf(each, context)));
    for (const salary of [isManagerOf, async (...all) => isManagerOf(...all), inBulk]) {
      const { values } = await filtered({ ...shape, salary }, [
        employee(1, 'bob'),
        null,
        employee(2),
      ]);
      expect(values).toStrictEqual([seen(1), null, { ...seen(2), salary: 70_707 }]);
    }
  });

  it('applies a nested shape to each member, and keeps null', async () => {
    const phone = { kind: 'home', number: 5 };
    const element = { a: [phone, null, [phone]], b: null, c: new Set([phone]), d: [] };
    const part = { kind: true, number: denyAll };
    const home = { kind: 'home' };
    const { values } = await filtered({ a: part, b: part, c: part, d: part, e: part }, [element]);
    expect(values).toStrictEqual([{ a: [home, null, [home]], b: null, c: new Set([home]), d: [] }]);
  });

  it('brings no toJSON, prototype or hidden property along, and changes nothing', async () => {
    const original = Object.freeze({
      ...employee(1, 'bob'),
      toJSON: () => employee(),
      [Symbol('hidden')]: 70_707,
      address: Object.freeze(Object.assign([employee().address], { toJSON: () => employee() })),
    });
    const { values } = await filtered(shape, [original]);
    expect(values).toStrictEqual([{ id: 1, address: [{ city: 'Oslo' }] }]);
    expect(inspect(values, { showHidden: true, depth: 9 })).not.toMatch(/70707|toJSON/);
  });

  it('reads a getter only after its grant', async () => {
    const reads = [];
    class Employee {
      #salary = 9;
      get salary() {
        reads.push('salary');
        return this.#salary;
      }
      get notes() {
        reads.push('notes');
        return 'private';
      }
    }
    const answer = deferred();
    const given = { salary: () => answer.promise, notes: denyAll };
    const result = consume(filterFields(given, { mask: (_path) => '***' })(from([new Employee()])));
    await settle();
    expect(reads).toEqual([]);
    answer.resolve(true);
    await settle();
    expect([result.values, reads]).toStrictEqual([[{ salary: 9, notes: '***' }], ['salary']]);
  });

  it('gives 200 subscribers their own view of one object', async () => {
    const shared = source();
    const operator = filterFields({ ...shape, salary: async (...all) => isManagerOf(...all) });
    const runs = range(200).map((n) => {
      const user = createAuthentication({ name: `u${n % 2}`, roles: n % 3 ? [] : ['HR'] });
      return runWith(user, () => consume(operator(shared.stream)));
    });
    await settle();
    const original = employee(1, 'u0');
    runWith(createAuthentication({ name: 'u0', roles: ['HR'] }), () => shared.emit(original));
    await settle();
    expect(runs.map(({ values: [each] }) => ['salary' in each, 'street' in each.address])).toEqual(
      range(200).map((n) => [n % 2 === 0, n % 3 === 0]),
    );
    expect(original).toEqual(employee(1, 'u0'));
  });

  it('keeps constructor as a key, and never reads the inherited one', async () => {
    const { values } = await filtered({ constructor: true }, [{ constructor: 'Ferrari' }, {}]);
    expect(values.map(Object.entries)).toEqual([[['constructor', 'Ferrari']], []]);
  });

  it('makes one bulk call for 100 elements, however many fields share the rule', async () => {
    const backend = scriptedAuthorizer({ allow: () => true, latencyMs: 1 });
    const rule = backend.bulk();
    const given = { id: rule, salary: rule, address: embedded({ city: rule, street: rule }) };
    const { values } = await filtered(
      given,
      range(1000).map((id) => employee(id)),
    );
    expect(values.map(({ id }) => id)).toEqual(range(1000));
    expect(backend.calls.map(({ elements }) => elements.length)).toEqual(
      name === 'ix' ? [16, ...Array(9).fill(100), 84] : Array(10).fill(100),
    );
  });

  it('masks a denied field, unless the mask gives nothing', async () => {
    const mask = (path, value) => (path === 'address.street' ? `${value[0]}…` : undefined);
    expect(await filtered(shape, [employee(1, 'bob')], { mask })).toMatchObject(
      ended([{ id: 1, address: { city: 'Oslo', street: 'H…' } }]),
    );
    expect((await filtered(shape, [employee()], { mask: async () => '*' })).errors).toEqual([
      misuse(/mask: got a Promise/),
    ]);
  });

  it("leaves out the field alone under onError: 'drop', unmasked, and warns once", async () => {
    const warnings = captureWarnings();
    const options = { onError: 'drop', mask: (_, value) => value };
    const result = await filtered(
      { id: true, salary: broken },
      [employee(1), employee(2)],
      options,
    );
    expect([result.values, result.completed]).toStrictEqual([[{ id: 1 }, { id: 2 }], 1]);
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/the field salary/) }]);
  });

  it("audits each denied field's path, and no value", async () => {
    const events = audit();
    await filtered(shape, [employee(1, 'bob')]);
    expect(events).toMatchObject([
      {
        type: 'denied',
        check: 'filterFields',
        field: 'salary',
        rule: 'isManagerOf',
        user: 'alice',
      },
      { type: 'denied', field: 'address.street', rule: "hasRole('HR')" },
    ]);
    expect(inspect(events, { depth: 9 })).not.toMatch(/70707|Hidden/);
  });

  it('delivers nothing after a revocation', async () => {
    const authentication = liveAuthentication(alice);
    const salary = async () => (authentication.revoke(), true);
    expect(await filtered({ salary }, [employee()], { authentication })).toMatchObject(
      deniedAfter([], { status: 401 }),
    );
  });

  it.each([
    [true, [employee(1, 'bob'), null], [seen(), null]],
    [true, new Set([employee(1, 'bob')]), new Set([seen()])],
    [true, new Map([['k', employee()]]), new Map([['k', { ...seen(), salary: 70_707 }]])],
    ['items', { items: [employee(1, 'bob')], total: 1 }, { items: [seen()], total: 1 }],
    [0, [[employee(1, 'bob')], 1], [[seen()], 1]],
  ])('takes each: %j', async (each, emission, expected) => {
    const keep = each === true ? undefined : ['total', 1];
    const salary = bulk((all, context) => all.map((one) => isManagerOf(one, context)));
    const { values } = await filtered({ ...shape, salary }, [emission], { each, keep });
    expect(values).toStrictEqual([expected]);
  });

  it.each([
    [[employee()], /element: got an array.*each: true/],
    ['text', /element: got a string/],
    [new Map(), /element: got an object that is no record/],
    [Buffer.from('x'), /element: got an object that is no record/],
    [{ address: 'Hidden Lane, Oslo' }, /address: got a string/],
    [{ address: Promise.resolve({}) }, /address: got an object that is no record/],
    [{ address: new Map([['city', 'Oslo']]) }, /address: got a string/],
    [{ address: new mongoose.Types.ObjectId() }, /address: got an object that is no record/],
    [[employee()].values(), /element: got an object that is no record/],
  ])('refuses %o, whose fields it cannot pick', async (element, pattern) => {
    const result = await filtered(shape, [employee(1, 'bob'), element], { onError: 'drop' });
    expect([result.values, result.errors]).toEqual([[seen()], [misuse(pattern)]]);
  });

  it('refuses a shape that it cannot enforce', () => {
    const cyclic = { id: true };
    cyclic.next = cyclic;
    for (const value of [false, undefined, null, 1, 'hasRole()', ['city'], new Map(), {}]) {
      expect(() => filterFields({ id: true, a: { b: value } })).toThrow(misuse(/shape a\.b: got/));
    }
    for (const given of [
      undefined,
      permitAll,
      isManagerOf,
      ['id'],
      {},
      cyclic,
      { [Symbol()]: true },
      JSON.parse('{ "__proto__": true }'),
    ]) {
      expect(() => filterFields(given)).toThrow(misuse(/^filterFields shape/));
    }
    expect(() => filterFields(shape, { mask: '*' })).toThrow(misuse(/mask/));
    expect(() => filterFields(shape, { masks: () => 1 })).toThrow(misuse(/"masks"/));
  });

  it("shapes the members of any collection, and a Map's values", async () => {
    class Relation {
      owner = employee();
      *[Symbol.iterator]() {
        yield { id: 1, pin: 2 };
      }
    }
    const element = { a: new Relation(), b: new Map([['k', { id: 1, pin: 2 }]]) };
    const { values } = await filtered({ a: { id: true, owner: true }, b: { id: true } }, [element]);
    expect(values).toStrictEqual([{ a: [{ id: 1 }], b: new Map([['k', { id: 1 }]]) }]);
  });

  it('refuses a dotted key that stands for a nested field', async () => {
    const result = await filtered({ 'address.city': true }, [
      { 'address.city': 'Oslo' },
      employee(),
    ]);
    expect([result.values, result.errors]).toEqual([
      [{ 'address.city': 'Oslo' }],
      [misuse(/dotted/)],
    ]);
  });

  it('takes expressions', async () => {
    const salary = expression('filterObject.manager == authentication.name');
    const { values } = await filtered({ salary }, [employee(1, 'bob'), employee()]);
    expect(values).toStrictEqual([{}, { salary: 70_707 }]);
  });

  describe('on Mongoose documents', () => {
    const Phone = new mongoose.Schema(
      { kind: String, pin: String },
      { _id: false, toJSON: { transform: (_, { kind }) => ({ kind }) } },
    );
    const schema = new mongoose.Schema({
      manager: String,
      salary: Number,
      tags: [String],
      avatar: Buffer,
      address: { city: String, street: String },
      desk: Phone,
      phones: [Phone],
      byName: { type: Map, of: Phone },
    });
    schema.virtual('label').get(function () {
      return `under ${this.manager}`;
    });
    const Employee = new mongoose.Mongoose().model('Employee', schema);
    const phone = { kind: 'home', pin: '4321' };
    const fields = {
      avatar: Buffer.from('a'),
      tags: ['a'],
      desk: phone,
      phones: [phone],
      byName: { a: phone },
    };
    const document = new Employee({ ...employee(1, 'bob'), ...fields });

    it('picks fields and virtuals', async () => {
      const given = { ...shape, label: true, phones: { kind: true }, byName: { kind: true } };
      expect((await filtered(given, [document])).values).toStrictEqual([
        {
          ...seen(document.id),
          label: 'under bob',
          phones: [{ kind: 'home' }],
          byName: { a: { kind: 'home' } },
        },
      ]);
    });

    it.each(['desk', 'phones', 'byName', 'address'])('refuses true for its %s', async (key) => {
      expect((await filtered({ [key]: true }, [document])).errors).toEqual([misuse(/whole\(\)/)]);
    });

    it('leaves no way back from a subdocument, an array, a map or a buffer', async () => {
      const part = { kind: true };
      const address = { city: true, street: true };
      const given = { avatar: true, tags: true, desk: part, phones: part, byName: part, address };
      const { values } = await filtered(given, [document]);
      const home = { kind: 'home' };
      expect(values).toStrictEqual([
        {
          avatar: Buffer.from('a'),
          tags: ['a'],
          desk: home,
          phones: [home],
          byName: { a: home },
          address: employee().address,
        },
      ]);
      expect(inspect(values, { depth: 9, showHidden: true })).not.toMatch(/salary/);
      expect(serialize(values).toString('latin1')).not.toMatch(/salary|4321/);
    });
  });
});

forBothKinds('filterFields in secure', (kind) => {
  it('runs after postFilter and postAuthorize, on a stream and on a promised one', async () => {
    const rules = {
      filterFields: { id: true },
      postAuthorize: (each) => each.salary > 0,
      postFilter: isManagerOf,
    };
    const stream = () => kind.from([employee(1, 'bob'), employee(2)]);
    const streams = [
      runWith(alice, kind.secure(stream, rules)),
      await runWith(
        alice,
        secure(async () => stream(), rules),
      ),
    ];
    for (const each of streams) expect((await kind.run(each)).values).toStrictEqual([{ id: 2 }]);
  });
});

describe('filterFields on a value', () => {
  const call = (value, filterFields) =>
    runWith(
      bob,
      secure(async () => value, { filterFields }),
    );

  it('applies to the value, or to the members of a collection', async () => {
    expect(await call(employee(), shape)).toStrictEqual(seen());
    expect(await call([employee()], shape)).toStrictEqual([seen()]);
    expect(await call(undefined, shape)).toBeUndefined();
    expect(await call({ items: [employee()] }, { shape, each: 'items', keep: [] })).toEqual({
      items: [seen()],
    });
    await expect(call(7, shape)).rejects.toEqual(misuse(/got a number/));
  });

  it('tells options from fields by a nested `shape`', async () => {
    expect(await call({ shape: 1, each: 2, a: 3 }, { shape: true, each: true })).toEqual({
      shape: 1,
      each: 2,
    });
    expect(() => call({}, { id: true, shape: { kind: true } })).toThrow(
      misuse(/unknown option "id"/),
    );
  });

  it("has a method's rules judge the whole element, whatever the class's shape leaves out", async () => {
    const isOpen = vi.fn((each) => each.manager !== 'alice');
    const table = {
      '*': { filterFields: { id: true, salary: true, address: whole() } },
      one: { filterFields: { id: true, manager: true, salary: isOpen } },
      all: { filterFields: { shape: { manager: true }, override: true } },
    };
    const staff = secureObject({ one: async () => [employee()], all: () => employee() }, table);
    expect(await staff.one()).toStrictEqual([{ id: 1 }]);
    expect(isOpen.mock.calls.map(([each]) => each)).toEqual([employee()]);
    expect(staff.all()).toStrictEqual({ manager: 'alice' });
  });

  it('is a decorator, which rulesOf reports', async () => {
    class Staff {
      async one() {
        return employee();
      }
    }
    const descriptor = Object.getOwnPropertyDescriptor(Staff.prototype, 'one');
    Object.defineProperty(
      Staff.prototype,
      'one',
      FilterFields(shape)(Staff.prototype, 'one', descriptor),
    );
    Guarded()(Staff);
    expect(await runWith(bob, () => new Staff().one())).toStrictEqual(seen());
    const description =
      "filterFields({ id: true, salary: isManagerOf, address: { city: true, street: hasRole('HR') } })";
    expect(rulesOf(Staff, 'one')).toMatchObject({
      checks: [{ check: 'filterFields', description }],
      roles: ['HR'],
    });
  });
});
