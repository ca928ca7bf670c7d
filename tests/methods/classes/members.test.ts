import { assertSecured, Guarded, hasRole, PreAuthorize, rulesOf, runWith } from 'stream-authz';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { compile } from '../../support/compile.js';
import { misuse } from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

/** What an admin gets, and then what a user gets. */
async function outcomes(use) {
  const as = (each) => runWith(each, async () => use()).catch((error) => error.status ?? error);
  return [await as(admin), await as(user)];
}

/** Runs `act`, and gives a function that runs what it has left for the end of the tick. */
function holdingMicrotasks(act) {
  const queue = vi.spyOn(globalThis, 'queueMicrotask').mockReturnValue();
  onTestFinished(() => queue.mockRestore());
  const result = act();
  const tasks = queue.mock.calls.map(([task]) => task);
  queue.mockRestore();
  return [result, () => tasks.map((task) => task())];
}

describe.each(['standard', 'experimental'])('%s decorators', (mode) => {
  let fixtures;
  beforeAll(async () => {
    fixtures = await compile('members.ts', mode);
  });

  it.each([
    ({ Vault }) => new Vault().arrow(),
    ({ Vault }) => new Vault().asyncArrow(),
    ({ Vault }) => new Vault().getter,
    ({ Vault }) => (new Vault().setter = 'ok'),
    ({ Vault }) => new Vault().stored,
    ({ Vault }) => (new Vault().stored = 'ok'),
    ({ Vault }) => Vault.staticArrow(),
    ({ Vault }) => Vault.staticGetter,
    ({ Vault }) => Vault.shared.arrow(),
    ({ Annex }) => Annex.added(),
    ({ Annex }) => Annex.addedArrow(),
    ({ Annex }) => new Annex().addedArrow(),
    ({ Annex }) => new Annex().arrow(),
    ({ Annex }) => new Annex().getter,
    ({ Annex }) => new Annex().openGetter,
    ({ Wrapped }) => new Wrapped().cached(),
    ({ Wrapped }) => Wrapped.cached(),
  ])('guard %s', async (use) => {
    expect(await outcomes(() => use(fixtures))).toEqual(['ok', 403]);
  });

  it.each([
    ({ Vault }) => new Vault().data,
    ({ Vault }) => new Vault().openArrow(),
    ({ Vault }) => new Vault().openGetter,
    ({ Vault }) => (new Vault().openSetter = 'ok'),
    ({ Vault }) => (new Vault().openStored = new Vault().openStored),
    ({ Vault }) => new Vault().pair,
    ({ Annex }) => Annex.openStatic(),
    ({ Annex }) => new Annex().openArrow(),
  ])('leave open %s', async (use) => {
    expect(await outcomes(() => use(fixtures))).toEqual(['ok', 'ok']);
  });

  it("open a public getter's setter only where the language makes them one member", async () => {
    const [, forUser] = await outcomes(() => (new fixtures.Vault().pair = 'ok'));
    expect(forUser).toBe(mode === 'standard' ? 403 : 'ok');
  });

  it("judge a field's and a getter's result, and no setter's", async () => {
    const numbers = new fixtures.Numbers();
    numbers.all = [3, 4];
    expect([await numbers.list(), numbers.all]).toEqual([[2], [4]]);
  });

  it('report on fields, getters and setters', () => {
    const { Vault, Annex } = fixtures;
    expect(() => assertSecured(Vault, new Vault(), Annex, new Annex())).not.toThrow();
    expect(
      ['arrow', 'getter', 'setter', 'openArrow'].map(
        (key) => rulesOf(new Vault(), key).description,
      ),
    ).toEqual([...Array(3).fill("hasRole('ADMIN')"), 'public']);
  });

  it('judge the rows that a decorator below the rule adds', async () => {
    expect(await new fixtures.Wrapped().list()).toEqual([2, 6]);
  });

  it.each(['aboveFilter', 'betweenRules', 'aboveStaticFilter'])(
    'refuse a wrapper above a rule about the result: %s',
    (name) => {
      expect(fixtures.definitions[name]).toThrow(misuse(/list: .*Write the rule above/));
    },
  );

  it('refuse a subclass with no decorator, each time', () => {
    const { Undecorated } = fixtures;
    for (const use of [
      () => new Undecorated(),
      () => new Undecorated(),
      () => assertSecured(Undecorated),
    ])
      expect(use).toThrow(misuse(/^Undecorated: .*@Guarded\(\)/));
  });

  it('refuse a field that overrides a guarded method in a class with no decorator', () => {
    const [, endTick] = holdingMicrotasks(() => new fixtures.FieldOverride());
    expect(endTick).toThrow(misuse(/FieldOverride.cached: .*@Guarded/));
  });

  it('refuse a getter that stores its value where no rule is', async () => {
    const lazy = new fixtures.Lazy();
    expect(await outcomes(() => lazy.secret)).toEqual([misuse(/Lazy.secret: got a getter/), 403]);
  });

  it('refuse a frozen instance with a function field', () => {
    expect(() => new fixtures.Frozen()).toThrow(misuse(/Frozen.arrow: .*freeze/));
  });

  it('refuse a getter in the place of a guarded method', () => {
    class Bound extends fixtures.Wrapped {
      get list() {
        return async () => [1];
      }
    }
    expect(() => new Bound()).toThrow(misuse(/Bound.list: .*Bind a method in the constructor/));
  });

  it('name a fix that works for an async rule above a wrapper that is not async', async () => {
    const service = new fixtures.AskedLater();
    const refusal = misuse(/below that decorator/);
    expect(await outcomes(() => service.above())).toEqual(
      mode === 'standard' ? [refusal, refusal] : ['ok', 403],
    );
    expect(await outcomes(() => service.below())).toEqual(['ok', 403]);
  });

  it.runIf(mode === 'standard')('need no class decorator for rules on methods', async () => {
    const service = new (fixtures.definitions.noClassDecorator())();
    expect(await outcomes(() => service.cached())).toEqual(['ok', 403]);
    expect(await outcomes(() => service.list())).toEqual(['ok', 403]);
  });

  it.runIf(mode === 'experimental')('refuse a class with no decorator, called or not', () => {
    const refusal = misuse(/^Docs: .*@Guarded\(\)/);
    const [Child, endTick] = holdingMicrotasks(fixtures.definitions.noClassDecorator);
    expect(endTick).toThrow(refusal);
    expect(() => runWith(admin, () => new Child().cached())).toThrow(refusal);
  });
});

it('guards an instance that a static method makes of the bare class, as under esbuild', async () => {
  class Vault {
    static create = () => new Vault();
    static connect = async () => new Vault();
    arrow = () => 'ok';
  }
  const context = { kind: 'class', metadata: {}, addInitializer: () => undefined };
  const Decorated = PreAuthorize(hasRole('ADMIN'))(Vault, context);
  const made = await runWith(admin, async () => [Decorated.create(), await Decorated.connect()]);
  for (const vault of made) expect(await outcomes(() => vault.arrow())).toEqual(['ok', 403]);
  expect(Decorated.create).toBe(Decorated.create);
});

it('lists a getter that has no rule', () => {
  const report = {
    get total() {
      return 1;
    },
  };
  expect(() => assertSecured(report)).toThrow(misuse(/unguarded methods: total/));
});

it('refuses @Guarded with an argument, or on a method', () => {
  expect(() => Guarded('ROLE_ADMIN')).toThrow(misuse(/use @PreAuthorize/));
  expect(() => Guarded()({}, 'list', { value: async () => 1 })).toThrow(misuse(/on the class/));
});
