import { EventEmitter } from 'node:events';
import DataLoader from 'dataloader';
import { defer, of, toArray } from 'ix/asynciterable';
import {
  bindAuthentication,
  currentAuthentication,
  permitAll,
  runAs,
  runWith,
  secure,
} from 'stream-authz';
import { describe, expect, it } from 'vitest';
import { misuse } from '../support/kinds.js';
import { admin, alice, bob } from '../support/users.js';

const me = () => currentAuthentication().name;

class Query {
  #limit = 0;
  limit(count) {
    this.#limit = count;
    return this;
  }
  clone() {
    return new Query();
  }
  then(resolve, reject) {
    return Promise.resolve(me() + (this.#limit || '')).then(resolve, reject);
  }
}
async function* names() {
  for (;;) yield me();
}
function* syncNames() {
  for (;;) yield me();
}

describe('a bound function', () => {
  it('runs as whoever bound it, as the user it names, or as nobody', () => {
    const bound = [
      runWith(alice, () => bindAuthentication(me)),
      bindAuthentication(me, admin),
      bindAuthentication(me),
    ];
    expect(runWith(bob, () => bound.map((fn) => fn()))).toEqual(['alice', 'admin', 'anonymous']);
  });

  it('keeps this, its arguments, name and length', () => {
    function add(a, b) {
      return [this.base + a + b, me()];
    }
    const bound = bindAuthentication(add, alice);
    expect([{ base: 1, bound }.bound(2, 3), bound.name, bound.length]).toEqual([
      [6, 'alice'],
      'add',
      2,
    ]);
  });

  it('stays bound through bind, as a secured function too', async () => {
    const bound = bindAuthentication(
      secure(async () => me(), { preAuthorize: permitAll }),
      alice,
    );
    expect(await runWith(bob, bound.bind(null))).toBe('alice');
  });

  it("keeps each request's DataLoader to its user", async () => {
    const batch = async (keys) => keys.map(me);
    const shared = new DataLoader(batch);
    const loadAs = (user, loader) => runWith(user, () => loader.load(user.name));
    expect(await Promise.all([loadAs(alice, shared), loadAs(bob, shared)])).toEqual([
      'alice',
      'alice',
    ]);
    const own = runWith(bob, () => new DataLoader(bindAuthentication(batch)));
    expect(await Promise.all([loadAs(alice, own), loadAs(bob, own)])).toEqual(['bob', 'bob']);
  });

  it('binds a generator that it resolves to', async () => {
    const generator = await bindAuthentication(async () => names(), alice)();
    expect(await runWith(bob, () => generator.next())).toMatchObject({ value: 'alice' });
  });

  it('binds an async iterable that it returns', async () => {
    const stream = bindAuthentication(() => defer(() => of(me())), alice)();
    expect(await runWith(bob, () => toArray(stream))).toEqual(['alice']);
  });
});

describe('a bound object', () => {
  it('runs its methods, getters and namespaces as the user', async () => {
    class Service {
      #prefix = '>';
      user = { find: () => new Query() };
      get who() {
        return me();
      }
      name() {
        return this.#prefix + me();
      }
    }
    const view = bindAuthentication(new Service(), alice);
    const seen = await runWith(bob, async () => [
      view.who,
      view.name(),
      await Promise.resolve(view.user.find()),
    ]);
    expect([seen, view instanceof Service]).toEqual([['alice', '>alice', 'alice'], true]);
  });

  it('binds the callbacks that it is given, which can still be removed', () => {
    const [emitter, seen] = [new EventEmitter(), []];
    const listener = () => seen.push(me());
    const view = bindAuthentication(emitter, alice).on('a', listener).on('b', listener);
    runWith(bob, () => emitter.emit('a'));
    view.off('a', listener);
    bindAuthentication(emitter, alice).off('b', listener);
    expect([seen, emitter.eventNames()]).toEqual([['alice'], []]);
  });
});

describe.each([
  ['bindAuthentication', (make) => bindAuthentication(make, alice)()],
  ['runWith', (make) => runWith(alice, make)],
])('what %s returns', (_, asAlice) => {
  const asBob = (fn) => runWith(bob, async () => await fn());

  it('runs as that user if it is a lazy query', async () => {
    expect(await asBob(() => asAlice(() => new Query()))).toBe('alice');
    expect(
      await asBob(() =>
        asAlice(() => new Query())
          .clone()
          .limit(2),
      ),
    ).toBe('alice2');
  });

  it("leaves the caller's then handlers to the caller", async () => {
    expect(await asBob(() => asAlice(() => new Query()).then((name) => name + me()))).toBe(
      'alicebob',
    );
  });

  it.each([names, syncNames])('runs as that user if it is a generator', async (generate) => {
    const generator = asAlice(generate);
    await asBob(() => generator.next());
    expect(await asBob(() => generator.next())).toMatchObject({ value: 'alice' });
  });

  it.each([[], {}, new EventEmitter()])('is otherwise the value itself', (value) => {
    expect(asAlice(() => value)).toBe(value);
  });
});

it("gives runAs's extras to a lazy query", async () => {
  const lazy = { then: (resolve) => resolve(currentAuthentication().authorities) };
  expect(
    await runWith(alice, () => Promise.resolve(runAs({ roles: ['X'] }, () => lazy))),
  ).toContain('ROLE_X');
});

it.each([
  [() => bindAuthentication(undefined), /function or an object/],
  [() => bindAuthentication(me, { name: 'ann' }), /createAuthentication/],
  [() => runWith(alice, me, { signal: true }), /AbortSignal/],
  [() => runWith(alice, me, { singal: AbortSignal.abort() }), /unknown option/],
])('refuses %s', (attempt, message) => {
  expect(attempt).toThrow(misuse(message));
});

it("runs a bound class's constructor as the bound user", () => {
  class Report {
    author = currentAuthentication().name;
  }
  const Bound = bindAuthentication(Report, alice);
  expect(runWith(bob, () => new Bound().author)).toBe('alice');
});
