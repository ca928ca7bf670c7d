import { anonymous, assertSecured, rulesOf, runWith } from 'stream-authz';
import { beforeAll, describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { misuse } from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

/** The names of the users whom the method serves. */
async function served(target, method) {
  const users = [anonymous, user, admin];
  const outcomes = await Promise.allSettled(
    users.map(async (each) => runWith(each, () => target[method]())),
  );
  for (const { reason } of outcomes) if (reason) expect(reason.name).toBe('AccessDeniedError');
  return users.flatMap(({ name }, index) => (outcomes[index].reason ? [] : name)).join(' ');
}

const copy = (to, from, keys) => {
  for (const key of keys)
    Object.defineProperty(to, key, Object.getOwnPropertyDescriptor(from, key));
};
const keysOf = ({ prototype }) => Reflect.ownKeys(prototype);
const HELPERS = {
  'every own property': (to, from) => copy(to.prototype, from.prototype, keysOf(from)),
  'all but the constructor': (to, from) =>
    copy(to.prototype, from.prototype, keysOf(from).slice(1)),
  'the statics too'(to, from) {
    copy(to.prototype, from.prototype, keysOf(from));
    Object.assign(to, from);
  },
};

describe.each(['standard', 'experimental'])('%s decorators', (mode) => {
  let fixtures;
  beforeAll(async () => {
    fixtures = await compile('mixins.ts', mode);
  });

  describe.each(Object.entries(HELPERS))('a mixin that copies %s', (_, mix) => {
    it.each(['Service', 'Child'])("comes under the class's rule on %s", async (name) => {
      const { Mixin, [name]: type } = fixtures.define();
      mix(type, Mixin);
      for (const method of ['own', 'mixed', 'lenient', 'open', 'plain']) {
        expect([method, await served(new type(), method)]).toEqual([method, 'admin']);
      }
      expect(rulesOf(type, 'mixed').roles).toEqual(['ADMIN', 'USER']);
      expect(() => assertSecured(type, new type())).not.toThrow();
      expect(await served(new Mixin(), 'mixed')).toBe('user admin');
    });

    it("hands a method's rule on to an override", async () => {
      const { Mixin, overriding } = fixtures.define();
      class Base {
        id = 1;
      }
      mix(Base, Mixin);
      expect(await served(new (overriding(Base))(), 'mixed')).toBe('user admin');
    });

    it('is reported on truly before any instance exists', async () => {
      const { Mixin, Service } = fixtures.define();
      mix(Service, Mixin);
      assertSecured(Service);
      expect(await served(Service.prototype, 'plain')).toBe('admin');
    });
  });

  it.each([[['replaced']], [['replaced', 'constructor']]])(
    'keeps the rule of a method that a mixin replaces',
    async (keys) => {
      const { Mixin, MethodRules } = fixtures.define();
      copy(MethodRules.prototype, Mixin.prototype, keys);
      expect(await served(new MethodRules(), 'replaced')).toBe('admin');
    },
  );

  it("puts the class's rule on a method that is assigned over its own", async () => {
    const { Service } = fixtures.define();
    Service.prototype.own = async () => 'ok';
    expect(await served(new Service(), 'own')).toBe('admin');
  });

  it('brings a method that came after the first instance under the rule, in assertSecured', async () => {
    const { Service } = fixtures.define();
    const instance = new Service();
    Service.prototype.late = async () => 'ok';
    assertSecured(Service);
    expect(await served(instance, 'late')).toBe('admin');
  });

  it('knows a method that the constructor binds', async () => {
    const bound = new fixtures.Bound();
    expect(() => assertSecured(bound)).not.toThrow();
    expect(['remove', 'open', 'handler'].map((key) => rulesOf(bound, key).description)).toEqual([
      "hasRole('ADMIN')",
      'public',
      'public',
    ]);
    expect(await served(bound, 'remove')).toBe('admin');
  });

  it('does not take another function of the same name for it', () => {
    const [bound, other] = [new fixtures.Bound(), { remove: () => 'ok' }];
    bound.remove = other.remove.bind(other);
    expect(() => assertSecured(bound)).toThrow(misuse(/Bound.remove/));
  });

  it('leaves a class in a static field alone', () => {
    expect(fixtures.notFound).toBeInstanceOf(fixtures.Bound.NotFound);
  });
});
