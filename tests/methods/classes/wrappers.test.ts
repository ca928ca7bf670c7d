import {
  assertSecured,
  Guarded,
  hasRole,
  permitAll,
  PostFilter,
  PreAuthorize,
  Public,
  runWith,
} from 'stream-authz';
import { describe, expect, it, vi } from 'vitest';
import { isEven } from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

/** Applies decorators as the compiler does under `experimentalDecorators`: from the bottom up. */
function decorate({ prototype }, key, ...decorators) {
  const descriptor = decorators.reduceRight(
    (found, decorator) => decorator(prototype, key, found),
    Object.getOwnPropertyDescriptor(prototype, key),
  );
  Object.defineProperty(prototype, key, descriptor);
}

/** Another library's decorator. */
const around = (wrap) => (_holder, _key, descriptor) => ({
  ...descriptor,
  value(...args) {
    return wrap(() => descriptor.value.apply(this, args));
  },
});

const serviceOf = () =>
  class Service {
    async list() {
      return [1, 2, 3, 4];
    }
    async ping() {
      return [];
    }
  };
const api = { call: async () => [1, 2] };

describe('a function that takes the place of a guarded method', () => {
  it.each([
    async (id) => api.call(id),
    async (...args) => api.call(...args),
    api.call.bind(api),
    new Proxy(api.call, {}),
    async function () {
      await this.ping();
      return api.call.apply(api);
    },
  ])("is under the class's rules, however it is written: %#", async (replacement) => {
    const Service = PreAuthorize(hasRole('ADMIN'))(PostFilter(isEven)(serviceOf()));
    Service.prototype.list = replacement;
    const service = new Service();
    await expect(runWith(user, () => service.list(1))).rejects.toMatchObject({ status: 403 });
    expect(await runWith(admin, () => service.list(1))).toEqual([2]);
    expect(() => assertSecured(Service)).not.toThrow();
  });

  it('is checked when it answers from a cache', async () => {
    const Service = serviceOf();
    let cached;
    const Cache = around((call) => (cached ??= call()));
    decorate(Service, 'list', Cache, PreAuthorize(hasRole('ADMIN')));
    const service = new (PreAuthorize(permitAll)(Service))();
    await runWith(admin, () => service.list());
    await expect(runWith(user, () => service.list())).rejects.toMatchObject({ status: 403 });
  });

  it('has its own rows judged, as has a spy that is put there later', async () => {
    const Service = serviceOf();
    decorate(Service, 'list', PostFilter(isEven));
    const Checked = Guarded()(Service);
    vi.spyOn(Service.prototype, 'list').mockResolvedValue([5, 6]);
    expect(await new Checked().list()).toEqual([6]);
  });

  it('has the rule asked again if it may have changed an argument', async () => {
    const [Service, query] = [serviceOf(), { mine: true }];
    const Change = around((call) => ((query.mine = false), call()));
    decorate(
      Service,
      'list',
      Change,
      PreAuthorize(([{ mine }]) => mine),
    );
    await expect(new (PreAuthorize(permitAll)(Service))().list(query)).rejects.toMatchObject({
      status: 401,
    });
  });
});

describe('the guarded method beneath such a function', () => {
  /** A service whose `list` has these rules, beneath `wrap(method)`. */
  function beneath(wrap, ...rules) {
    const Service = serviceOf();
    const Wrap = (_holder, _key, { value, ...rest }) => ({ ...rest, value: wrap(value) });
    decorate(Service, 'list', Wrap, ...rules);
    return Object.assign(new (PreAuthorize(permitAll)(Service))(), { isOpen: true });
  }

  it.each([
    ['user', hasRole('ADMIN'), (list, self) => runWith(user, () => list.call(self, 1))],
    ['object', (_, { target }) => target.isOpen === true, (list) => list.call({}, 1)],
    ['argument', ([id]) => id === 1, (list, self) => list.call(self, 2)],
    ['number of arguments', (ids) => ids.length === 1, (list, self) => list.call(self, 1, 2)],
  ])('asks again for another %s', async (_, rule, call) => {
    const wrap = (list) =>
      async function () {
        return call(list, this);
      };
    const service = beneath(wrap, PreAuthorize(rule));
    await expect(runWith(admin, () => service.list(1))).rejects.toMatchObject({ status: 403 });
  });
});

it('asks no further rule once one has given its fallback', async () => {
  const [Service, fallback] = [serviceOf(), (name) => ({ onDenied: () => name })];
  const [first, second] = [vi.fn(() => false), vi.fn(() => false)];
  const rules = [PreAuthorize(first, fallback('first')), PreAuthorize(second, fallback('second'))];
  decorate(Service, 'list', ...rules);
  expect(['first', 'second']).toContain(await new (Guarded()(Service))().list());
  expect(first.mock.calls.length + second.mock.calls.length).toBe(1);
});

it("keeps a parent's and a mixin's rule on a public class's method", async () => {
  const [Parent, Mixin] = [serviceOf(), serviceOf()];
  decorate(Parent, 'list', PreAuthorize(hasRole('ADMIN')));
  decorate(Mixin, 'list', PostFilter(isEven));
  Guarded()(Mixin);
  class Child extends Guarded()(Parent) {}
  Child.prototype.list = Mixin.prototype.list;
  const service = new (Public()(Child))();
  await expect(runWith(user, () => service.list())).rejects.toMatchObject({ status: 403 });
  expect(await runWith(admin, () => service.list())).toEqual([2, 4]);
});

it("puts a frozen method under its class's rule", async () => {
  const Service = serviceOf();
  Service.prototype.list = Object.freeze(function () {
    return [1];
  });
  const service = new (PreAuthorize(hasRole('ADMIN'))(Service))();
  expect(() => runWith(user, () => service.list())).toThrow('denied');
});
