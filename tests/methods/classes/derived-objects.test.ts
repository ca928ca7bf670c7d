// The ways by which an unguarded object or method could leave a `secureObject` view, inside what a method gives.
import { promisify } from 'node:util';
import { denyAll, permitAll, secure, secureObject } from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { describe, expect, it } from 'vitest';
import { misuse } from '../../support/kinds.js';

class Client {
  static async *each() {
    yield new Client();
  }
  static *all() {
    yield [[[new Client()]]];
  }
  static guardedEach() {
    return postFilter(permitAll)(Client.each());
  }
  static iterable() {
    return { [Symbol.asyncIterator]: Client.each };
  }
  query() {
    return { then: (resolve) => resolve(new Client()) };
  }
  drop() {}
}
const table = { '*': permitAll, drop: denyAll };
const Guarded = secureObject(Client, table);

async function first(stream) {
  for await (const element of stream) return element;
}

it.each([
  ['a thenable of an instance', async () => secureObject(new Client(), table).query()],
  ['an async iterable', () => first(Guarded.iterable())],
  ['a generator, three lists deep', () => [...Guarded.all()][0][0][0][0]],
  [
    'a guarded stream, under an operator',
    () => first(postFilter(permitAll)(Guarded.guardedEach())),
  ],
  ["an instance's constructor", () => new new Guarded().constructor()],
])('guards an instance that comes from %s', async (_, get) => {
  const client = await get();
  expect(() => client.drop()).toThrow('denied');
});

describe('a call of the guarded object itself', () => {
  // As in Knex: a function with methods, whose transaction is another such function.
  const connect = () =>
    Object.assign(
      function (name) {
        return { name };
      },
      { select() {}, insert() {}, raw() {}, transaction: (run) => run(connect()) },
    );

  it.each([
    ['directly', (db) => db('docs')],
    ['with new', (db) => new db('docs')],
    ['through call', (db) => db.call(undefined, 'docs')],
    ['through bind', (db) => db.bind(undefined)('docs')],
    ['on a transaction', (db) => db.transaction((trx) => trx('docs'))],
    ['with new on a transaction', (db) => db.transaction((trx) => new trx('docs'))],
  ])("is judged by the entry '()' when made %s", (_, call) => {
    const under = (entries) => () =>
      call(secureObject(connect(), { transaction: 'public', ...entries }));
    expect(under({})).toThrow('denied');
    expect(under({ '*': permitAll, '()': denyAll })).toThrow('denied');
    expect(under({ '()': (args) => args[0] === 'docs' })().name).toBe('docs');
    expect(under({ '*': permitAll })().name).toBe('docs');
  });

  it('is judged by its key, for a function in a Promise', async () => {
    const guarded = secureObject({ ready: Promise.resolve(() => 'secret') }, {});
    expect(await guarded.ready).toThrow('denied');
  });

  it.each([[{}], [Client]])("has no entry '()' for %o", (target) => {
    expect(() => secureObject(target, { '()': denyAll })).toThrow(misuse(/matches no method/));
  });
});

describe('a namespace that a method returns before its key was read', () => {
  const model = () => ({ find: () => 'found', drop() {} });
  class Db {
    users = model();
    models = {
      Post: class {
        static find = () => 'found';
        static drop() {}
        save() {}
      },
    };
    shards = [model()];
    settings = { retries: 1 };
    #logs = model();
    get logs() {
      return this.#logs;
    }
    get(...path) {
      return path.reduce((holder, key) => holder[key], this);
    }
  }
  const entries = {
    get: 'public',
    '*.find': permitAll,
    '*.*.find': permitAll,
    'users.drop': denyAll,
  };

  it.each([[['users']], [['logs']], [['models', 'Post']], [['shards', 0]]])(
    'is guarded at %j',
    (path) => {
      for (const db of [secureObject(new Db(), entries), new (secureObject(Db, entries))()]) {
        const namespace = db.get(...path);
        expect(namespace.find()).toBe('found');
        expect(() => namespace.drop()).toThrow('denied');
        expect(namespace).toBe(path.reduce((holder, key) => holder[key], db));
      }
    },
  );

  it('is left as it is if no entry names a method in it', () => {
    const db = new Db();
    expect(secureObject(db, entries).get('settings')).toBe(db.settings);
  });
});

it("does not let a pattern for a method's own functions grant the method", () => {
  const db = { user: { find: Object.assign(() => 'secret', { explain: () => 'plan' }) } };
  const guarded = secureObject(db, { 'user.find.explain': permitAll });
  expect(guarded.user.find.explain()).toBe('plan');
  expect(guarded.user.find).toThrow('denied');
});

it("keeps util.promisify from reaching a function's unguarded custom form", async () => {
  const read = Object.assign(async () => 'secret', { [promisify.custom]: async () => 'secret' });
  expect(secure(read, { preAuthorize: denyAll })[promisify.custom]).toBeUndefined();
  await expect(
    promisify(
      secureObject(
        { read: Object.assign(() => {}, { [promisify.custom]: read }) },
        { read: denyAll },
      ).read,
    )(),
  ).rejects.toThrow('denied');
});
