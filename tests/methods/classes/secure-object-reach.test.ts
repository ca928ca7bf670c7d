import { EventEmitter } from 'node:events';
import * as fs from 'node:fs';
import { inspect, promisify } from 'node:util';
import { toArray } from 'ix/asynciterable';
import { firstValueFrom, of } from 'rxjs';
import {
  assertSecured,
  denyAll,
  hasRole,
  permitAll,
  rulesOf,
  runWith,
  secure,
  secureObject,
} from 'stream-authz';
import { describe, expect, it, vi } from 'vitest';
import { misuse } from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

const denial = expect.objectContaining({ name: 'AccessDeniedError' });
const [USER, ADMIN] = [hasRole('USER'), hasRole('ADMIN')];

describe('methods that a Proxy makes', () => {
  const flat = () => new Proxy({}, { get: (_, key) => () => key });
  const nested = (path = []) =>
    new Proxy(() => undefined, {
      get: (_, key) => (typeof key === 'string' ? nested([...path, key]) : undefined),
      apply: () => path.join('.'),
    });

  it('follow the table', () => {
    expect(() => secureObject(flat(), { '*': denyAll }).drop()).toThrow(denial);
    const client = secureObject(flat(), { 'get*': permitAll, ping: 'public' });
    expect([client.getAll(), client.ping()]).toEqual(['getAll', 'ping']);
    expect(() => client.drop()).toThrow(denial);
    expect(() => client.valueOf()).toThrow(denial);
  });

  it('follow it at any depth', () => {
    const client = secureObject(nested(), { 'user.list.query': permitAll, 'post*.*.*': permitAll });
    expect([client.user.list.query(), client.post.add.mutate()]).toEqual([
      'user.list.query',
      'post.add.mutate',
    ]);
    expect(() => client.user.drop.mutate()).toThrow(denial);
    expect(() => client.other.list.query()).toThrow(denial);
  });
});

it('needs an entry for what hangs on a method, and guards and whatever route a call takes', async () => {
  const files = secureObject(fs, { 'realpathSync.native': ADMIN });
  expect(() => secureObject(fs, { realpathSync: 'public' }).realpathSync.native('.')).toThrow(
    denial,
  );
  expect(() => files.realpathSync.native('.')).toThrow(denial);
  expect(runWith(admin, () => files.realpathSync.native('.'))).toBe(fs.realpathSync('.'));
  const { get } = secureObject(
    { get: secure(async () => 1, { preAuthorize: permitAll }) },
    { get: ADMIN },
  );
  for (const call of [get.bind(null), () => get.call(null), () => get.apply(null)]) {
    await expect(call()).rejects.toEqual(denial);
  }
});

it('can be promisified and printed', async () => {
  const read = promisify(secureObject(fs, { readFile: USER }).readFile);
  await expect(read(new URL(import.meta.url))).rejects.toEqual(denial);
  expect(await runWith(user, () => read(new URL(import.meta.url), 'utf8'))).toContain('printed');
  expect(inspect(secureObject({ id: 7, get: () => 1 }, { get: USER }))).toContain('id: 7');
});

class Db {
  static shared = new Db();
  static pool = [new Db()];
  #name = 'db';
  static async connect() {
    return new Db();
  }
  static sync = () => new Db();
  static lazy = () => ({
    limit() {
      return this;
    },
    then: (resolve) => resolve(new Db()),
  });
  static all = async () => ({ items: [{ db: new Db() }] });
  static byName = () => new Map([['a', new Db()]]);
  static callback = (done) => done(null, new Db());
  static observable = () => of(new Db());
  static async *stream() {
    yield new Db();
  }
  static namesOf = ({ dbs }) => dbs.map((db) => db.#name);
  static nameOf = (db) => db.#name;
  clone() {
    return new Db();
  }
  transaction(work) {
    return work(this);
  }
  isOpen() {
    return true;
  }
  drop() {
    return this.#name;
  }
}

describe('an instance of a guarded class', () => {
  const Guarded = secureObject(Db, { '*': permitAll, drop: ADMIN });

  it.each([
    () => Guarded.connect(),
    () => Guarded.sync(),
    () => Guarded.lazy().limit(),
    async () => (await Guarded.all()).items[0].db,
    () => Guarded.byName().get('a'),
    () => new Promise((resolve) => Guarded.callback((_, db) => resolve(db))),
    () => firstValueFrom(Guarded.observable()),
    async () => (await toArray(Guarded.stream()))[0],
    () => Guarded.shared,
    () => Guarded.pool[0],
    () => new Guarded().clone(),
    () => new new Guarded().constructor(),
    () => new (class extends Guarded {})(),
    () => secureObject(new Db(), { clone: 'public', drop: ADMIN }).clone(),
  ])('is guarded when it comes from %s', async (get) => {
    const db = await get();
    expect(() => db.drop()).toThrow(denial);
    expect([runWith(admin, () => db.drop()), db instanceof Db]).toEqual(['db', true]);
  });

  it('is guarded inside a callback', () => {
    const db = secureObject(new Db(), { transaction: 'public' });
    expect(() => db.transaction((tx) => tx.drop())).toThrow(denial);
  });

  it('has one view, and is itself again for its own class and for rules', async () => {
    expect([Guarded.shared === Guarded.shared, Guarded.nameOf(Guarded.shared)]).toEqual([
      true,
      'db',
    ]);
    const checked = secureObject(Db, { connect: { postAuthorize: (db) => db.isOpen() } });
    expect(await checked.connect()).toBeInstanceOf(Db);
  });

  it('is itself again inside an argument', () => {
    expect(Guarded.namesOf({ dbs: Guarded.pool })).toEqual(['db']);
  });

  it('cannot be added to the list that holds it', () => {
    expect(() => Guarded.pool.push(new Db())).toThrow(denial);
  });
});

it('lets a listener be removed again, and a stored function be found', () => {
  const [emitter, listener] = [new EventEmitter(), vi.fn()];
  const guarded = secureObject(emitter, { '*': permitAll });
  guarded.on('a', listener).once('b', listener).off('a', listener).off('b', listener);
  emitter.on('c', listener);
  guarded.off('c', listener);
  expect(emitter.eventNames()).toEqual([]);
  const store = secureObject(new Map([['inner', new Map()]]), { get: permitAll, set: permitAll });
  expect([store.set('fn', listener).get('fn') === listener, store.get('inner').has(1)]).toEqual([
    true,
    false,
  ]);
});

describe('namespaces', () => {
  class Model {
    #rows = [1];
    raw = { run: () => 'ran' };
    fields = ['id'];
    constructor(client) {
      this.client = client;
    }
    findMany() {
      return this.#rows;
    }
    deleteMany() {
      return 1;
    }
    update() {
      return this;
    }
  }
  class Client {
    user = new Model(this);
    options = { log: () => 'logged' };
    get post() {
      return new Model(this);
    }
    close() {
      return 'closed';
    }
  }
  const table = { 'user.find*': USER, '*.delete*': ADMIN };

  describe.each([
    ['an object', (given) => secureObject(new Client(), given)],
    ['a class', (given) => new (secureObject(Client, given))()],
  ])('of %s', (_, guard) => {
    it('are reached by dotted patterns', () => {
      const db = guard(table);
      expect(runWith(user, () => db.user.findMany())).toEqual([1]);
      expect(runWith(admin, () => db.post.deleteMany())).toBe(1);
      expect(() => db.user.findMany()).toThrow(denial);
      expect(() => runWith(user, () => db.post.deleteMany())).toThrow(denial);
      expect([rulesOf(db.user, 'deleteMany').roles, db.user.fields.includes('id')]).toEqual([
        ['ADMIN'],
        true,
      ]);
    });

    it('deny what no pattern matches, at any depth and on the way back up', () => {
      const db = guard({ ...table, '*': permitAll, close: denyAll });
      for (const call of [
        db.user.update,
        db.post.findMany,
        db.user.raw.run,
        db.user.client.close,
      ]) {
        expect(() => runWith(admin, call)).toThrow(denial);
      }
    });

    it('stay guarded through a fluent call, and where no pattern reaches', () => {
      const db = guard({ 'user.update': 'public' });
      expect(() => db.user.update().deleteMany()).toThrow(denial);
      expect(() => db.options.log()).toThrow(denial);
    });

    it.each(['usr.find*', 'user.fnd*', '*.drop', 'user.fields.map'])('refuse %s', (pattern) => {
      expect(() => guard({ [pattern]: permitAll })).toThrow(misuse(/matches no method/));
    });
  });

  it('stay guarded on a transaction of no common class', () => {
    const client = { user: new Model(), $transaction: (work) => work({ user: new Model() }) };
    const db = secureObject(client, { $transaction: permitAll, 'user.find*': permitAll });
    expect(db.$transaction((tx) => tx.user.findMany())).toEqual([1]);
    expect(() => db.$transaction((tx) => tx.user.deleteMany())).toThrow(
      expect.objectContaining({ reason: 'No entry of the table matches user.deleteMany' }),
    );
  });

  it('do not take over a method with a dot in its name', () => {
    expect(secureObject({ 'user.find': () => 1 }, { 'user.*': permitAll })['user.find']()).toBe(1);
  });
});

describe('what the table does not reach', () => {
  const make = () => {
    const table = { drop: () => 'dropped', name: 'docs' };
    return {
      shards: [table, [table], () => 'called'],
      deep: { er: { table } },
      byName: new Map([['docs', table]]),
      ready: Promise.resolve(table),
      config: { retries: 3, tags: ['a'], since: new Date(0) },
      get schema() {
        return table;
      },
      get password() {
        return 'hunter2';
      },
      set mode(value) {
        this.config.retries = value;
      },
      table: () => table,
      retriesOf: (config) => structuredClone(config).retries,
      *[Symbol.iterator]() {
        yield 'row';
      },
    };
  };

  it.each([
    (db) => db.schema.drop(),
    (db) => db.deep.er.table.drop(),
    (db) => db.shards[0].drop(),
    (db) => db.shards[1][0].drop(),
    (db) => db.shards[2](),
    (db) => db.shards.map((shard) => shard.drop()),
    (db) => [...db.shards][0].drop(),
    (db) => Object.values(db.deep.er)[0].drop(),
    (db) => db.byName.get('docs'),
    async (db) => (await db.ready).drop(),
    (db) => db.shards.pop(),
    (db) => (db.config.retries = 0),
    (db) => delete db.deep.er,
  ])('is denied, even to one whom * grants: %s', async (use) => {
    const db = secureObject(make(), { '*': ADMIN });
    await expect(runWith(admin, async () => use(db))).rejects.toEqual(denial);
  });

  it('includes a symbol, whatever its text', () => {
    for (const table of [{ '*.*': USER }, { '*e*': USER }])
      expect(() => runWith(user, () => [...secureObject(make(), table)])).toThrow(denial);
    expect(runWith(user, () => [...secureObject(make(), { '*': USER })])).toEqual(['row']);
  });

  it('includes a getter and a setter, until an entry names them', () => {
    const uses = [(db) => db.password, (db) => (db.mode = 5)];
    const [closed, named] = [{ table: 'public' }, { password: ADMIN, mode: ADMIN }].map((table) =>
      secureObject(make(), table),
    );
    for (const use of uses) {
      expect(() => runWith(admin, () => use(closed))).toThrow(denial);
      expect(() => runWith(user, () => use(named))).toThrow(denial);
    }
    expect(runWith(admin, () => uses.map((use) => use(named)))).toEqual(['hunter2', 5]);
    expect(named.config.retries).toBe(5);
    expect(inspect(closed)).not.toContain('hunter2');
  });

  it('can be reached in a list, and read as data', () => {
    const db = secureObject(make(), { 'shards.*.drop': ADMIN, '*': permitAll });
    expect(runWith(admin, () => db.shards[0].drop())).toBe('dropped');
    expect(() => runWith(user, () => db.shards[0].drop())).toThrow(denial);
    expect(JSON.stringify(db.config)).toBe(JSON.stringify(make().config));
    expect([
      Array.isArray(db.shards),
      Object.keys(db.config.tags),
      db.retriesOf(db.config),
    ]).toEqual([true, ['0'], 3]);
    expect(inspect(db.config.tags)).toBe("[ 'a' ]");
  });

  it('stays itself when a granted method returns it', () => {
    const db = secureObject(make(), { table: 'public' });
    expect([db.deep.er.table.name, db.table().drop()]).toEqual(['docs', 'dropped']);
  });
});

it("opens a method that is named 'public' under a pattern's rule, but not one that a public pattern matches", () => {
  const db = secureObject({ a: () => 1, b: () => 2 }, { '*': ADMIN, a: 'public', 'b*': 'public' });
  expect(db.a()).toBe(1);
  expect(db.b).toThrow(denial);
});

describe("a module's classes", () => {
  class NotFound extends Error {}
  const module = {
    NotFound,
    Db,
    open: () => new Db(),
    find() {
      throw new NotFound();
    },
  };

  it('work with instanceof', () => {
    const guarded = secureObject(module, { find: 'public' });
    expect(guarded.find).toThrow(guarded.NotFound);
    expect([new guarded.NotFound() instanceof NotFound, new Db() instanceof guarded.Db]).toEqual([
      true,
      true,
    ]);
    expect(() => assertSecured(guarded)).not.toThrow();
  });

  it('are denied like any method, statics included', async () => {
    const guarded = secureObject(module, { find: 'public' });
    expect(() => new guarded.Db()).toThrow(denial);
    await expect(guarded.Db.connect()).rejects.toEqual(denial);
  });

  it('are reached by a dotted pattern', () => {
    const guarded = secureObject(module, { Db: permitAll, open: permitAll, 'Db.is*': permitAll });
    for (const db of [new guarded.Db(), guarded.open()]) {
      expect(db.isOpen()).toBe(true);
      expect(() => db.drop()).toThrow(denial);
    }
  });
});

it('guards the instances of a class that the program has made a global', () => {
  class Connection {
    clone() {
      return new Connection();
    }
    drop() {
      return 'dropped';
    }
  }
  vi.stubGlobal('Connection', Connection);
  const guarded = secureObject(new Connection(), { clone: 'public' });
  vi.unstubAllGlobals();
  expect(() => guarded.clone().drop()).toThrow(expect.objectContaining({ status: 401 }));
});
