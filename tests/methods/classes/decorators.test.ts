import { toArray } from 'ix/asynciterable';
import { firstValueFrom, toArray as collect } from 'rxjs';
import {
  anonymous,
  assertSecured,
  createAuthentication,
  liveAuthentication,
  rulesOf,
  runWith,
} from 'stream-authz';
import { beforeAll, describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { misuse, settle } from '../../support/kinds.js';
import { admin, joe, user } from '../../support/users.js';

const everything = createAuthentication({ name: 'all', roles: ['USER', 'ADMIN', 'A'] });

/** The names of the users whom the method serves. */
async function served(target, method) {
  const names = [];
  for (const each of [anonymous, user, admin, joe, everything]) {
    try {
      await runWith(each, () => target[method]());
      names.push(each.name);
    } catch (error) {
      if (error.name !== 'AccessDeniedError') throw error;
    }
  }
  return names.join(' ');
}
const EVERYONE = 'anonymous user admin joe all';

describe.each(['standard', 'experimental'])('%s decorators', (mode) => {
  let fixtures;
  beforeAll(async () => {
    fixtures = await compile('services.ts', mode);
  });

  it.each([
    ['observable', (stream) => firstValueFrom(stream.pipe(collect()))],
    ['generator', toArray],
    ['iterable', toArray],
    ['promise', (promise) => promise],
    ['onClass', (promise) => promise],
  ])('check %s in the fixed order, however they are written', async (method, read) => {
    const target = method === 'onClass' ? fixtures.Ordered : new fixtures.Ordered();
    const call = () => target[method](['alberto', 'beatrice', 'carl', 'di']);
    expect(await read(runWith(admin, call))).toEqual(['alberto', 'beatrice']);
    await expect(read(runWith(user, call))).rejects.toMatchObject({ status: 403 });
  });

  it.each([
    ['Parent', 'plain', 'user admin all'],
    ['Parent', 'sync', 'user admin all'],
    ['Parent', 'inherited', 'user admin all'],
    ['Parent', 'field', 'user admin all'],
    ['Parent', 'guardedField', 'admin all'],
    ['Parent', 'both', 'all'],
    ['Parent', 'twoRules', 'all'],
    ['Parent', 'replaced', 'joe all'],
    ['Parent', 'open', EVERYONE],
    ['Parent', 'throughThis', 'admin all'],
    ['Base', 'inherited', EVERYONE],
    ['Child', 'added', 'user admin all'],
    ['Child', 'write', 'admin all'],
    ['Child', 'open', 'user admin all'],
    ['Grandchild', 'list', 'admin all'],
    ['Grandchild', 'write', 'user admin all'],
    ['Stricter', 'plain', 'admin all'],
    ['Stricter', 'open', EVERYONE],
    ['Different', 'plain', 'joe all'],
    ['Different', 'write', 'all'],
    ['Open', 'added', EVERYONE],
    ['Open', 'plain', 'user admin all'],
    ['Open', 'write', 'admin all'],
    ['MethodOnlyChild', 'write', 'admin all'],
    ['Mixed', 'write', 'admin all'],
    ['Foreign', 'open', EVERYONE],
  ])('%s.%s serves: %s', async (type, method, expected) => {
    expect(await served(new fixtures[type](), method)).toBe(expected);
  });

  it("put a class's rule on its static methods, and keep its identity", async () => {
    const { Parent, Base } = fixtures;
    expect(await served(Parent, 'create')).toBe('user admin all');
    expect([
      Parent.name,
      new Parent().constructor === Parent,
      new Parent() instanceof Base,
    ]).toEqual(['Parent', true, true]);
  });

  it("keep a static method's rule on its override", async () => {
    expect(await served(fixtures.StaticChild, 'create')).toBe('admin all');
  });

  it('check a method of unknown kind at the call', () => {
    expect(() => new fixtures.Parent().sync()).toThrow(expect.objectContaining({ status: 401 }));
    expect(runWith(user, () => new fixtures.Parent().sync())).toBe('ok');
    expect(() => new fixtures.Awaited().sync()).toThrow(misuse(/Awaited.sync.*awaited/));
  });

  it('end the stream of such a method with its authentication', async () => {
    const live = liveAuthentication(user);
    const first = firstValueFrom(runWith(live, () => new fixtures.Parent().unknownStream()));
    live.revoke();
    await expect(first).rejects.toMatchObject({ status: 401 });
  });

  it('filter whatever a plain method returns under a class rule from /rxjs', async () => {
    const filtered = new fixtures.Filtered();
    expect([
      await firstValueFrom(filtered.stream()),
      filtered.array(),
      await filtered.promise(),
    ]).toEqual([2, [2], [2]]);
  });

  it('end an idle stream when @WhileAuthorized is denied', async () => {
    const watched = new fixtures.Watched();
    const ends = Promise.allSettled([
      firstValueFrom(watched.observable()),
      toArray(watched.iterable()),
    ]);
    expect(await Promise.race([ends, settle()])).toBeUndefined();
    fixtures.allowed.next(false);
    expect(await ends).toMatchObject(Array(2).fill({ reason: { status: 401 } }));
  });

  it('compose', async () => {
    const reader = createAuthentication({ name: 'r', roles: ['USER'], authorities: ['doc:read'] });
    expect(await runWith(reader, () => new fixtures.Composed().list())).toEqual([2]);
    expect(await served(new fixtures.Composed(), 'list')).toBe('');
  });

  it("keep other libraries' metadata in any order", () => {
    const { Foreign } = fixtures;
    const { tagged } = new Foreign();
    for (const name of ['above', 'between', 'below']) {
      expect([name, Reflect.getOwnMetadata(name, tagged), tagged[name]]).toEqual([
        name,
        true,
        true,
      ]);
    }
    expect(['above', 'below'].map((name) => Reflect.getOwnMetadata(name, Foreign))).toEqual([
      true,
      true,
    ]);
    expect([tagged.name, tagged.length]).toEqual(['tagged', 1]);
    const types = Reflect.getOwnMetadata('design:paramtypes', Foreign.prototype, 'tagged');
    expect(types).toEqual(mode === 'standard' ? undefined : [String]);
  });

  it("stay outside another library's wrapper, where a rule from below it is asked too", async () => {
    const foreign = new fixtures.Foreign();
    await runWith(admin, () => foreign.memoized());
    expect(fixtures.asked).toEqual(['outer', 'inner', 'inner']);
    expect(await served(foreign, 'memoized')).toBe('admin all');
  });

  it('read design:returntype where there is one', async () => {
    const { returnTypes } = fixtures.definitions;
    if (mode === 'standard') {
      expect(returnTypes).toThrow(misuse(/stream-authz\/rxjs/));
      return;
    }
    await expect(firstValueFrom(returnTypes().observable())).rejects.toMatchObject({ status: 401 });
    await expect(returnTypes().promise()).rejects.toMatchObject({ status: 401 });
  });

  it.each([
    ['untold', /list: got a plain function/],
    ['untoldUnderClass', /Untold.list: got a plain function/],
    ['field', /got a field/],
    ['accessor', /got an accessor/],
    ['contradiction', /both @Public and a rule/],
  ])('throw at definition: %s', (name, message) => {
    expect(fixtures.definitions[name]).toThrow(misuse(message));
  });

  it('let assertSecured list what was forgotten', () => {
    const { Base, Parent, Child, Ordered, Open, Foreign } = fixtures;
    expect(() => assertSecured(Parent, Child, Ordered, Open, Foreign)).not.toThrow();
    const received = 'unguarded methods: Base.inherited, loose';
    expect(() => assertSecured(Base, new Parent(), { loose: () => 1, data: 1 })).toThrow(
      expect.objectContaining({ received }),
    );
  });

  it('let rulesOf say what a method requires', () => {
    const { Base, Parent, Child, Composed } = fixtures;
    expect(rulesOf(Composed, 'list')).toEqual({
      public: false,
      description:
        "allOf(allOf(hasRole('USER'), hasAuthority('doc:read'), not(hasRole('BANNED'))), isEven)",
      checks: [
        {
          check: 'preAuthorize',
          description: "allOf(hasRole('USER'), hasAuthority('doc:read'), not(hasRole('BANNED')))",
        },
        { check: 'postFilter', description: 'isEven' },
      ],
      roles: ['USER'],
      authorities: ['doc:read'],
    });
    expect(rulesOf(new Child(), 'write').description).toBe(
      "allOf(hasRole('USER'), hasRole('ADMIN'))",
    );
    expect(rulesOf(Parent, 'create').roles).toEqual(['USER']);
    expect(rulesOf(Parent, 'open')).toMatchObject({ public: true, description: 'public' });
    expect(rulesOf(Base, 'inherited')).toMatchObject({ public: false, description: 'unguarded' });
    expect(() => rulesOf(Parent, 'nope')).toThrow(misuse(/"nope"/));
  });
});
