import { concat, defer, lastValueFrom, map, of, toArray } from 'rxjs';
import {
  assertSecured,
  hasRole,
  permitAll,
  PostFilter,
  PreAuthorize,
  Public,
  runWith,
} from 'stream-authz';
import * as rx from 'stream-authz/rxjs';
import { describe, expect, it, vi } from 'vitest';
import { captureWarnings, isEven } from '../../support/kinds.js';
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

  it.each([
    ['at once', (call) => call().then((rows) => ({ rows }))],
    ['later', async (call) => ({ rows: await Promise.resolve().then(call) })],
  ])(
    'asks each rule once if it calls the method %s, and may change the result',
    async (_, wrap) => {
      const [Service, before, each] = [serviceOf(), vi.fn(async () => true), vi.fn(isEven)];
      decorate(Service, 'list', around(wrap), PreAuthorize(before), PostFilter(each));
      const service = new (PreAuthorize(permitAll)(Service))();
      expect(await service.list(7)).toEqual({ rows: [2, 4] });
      expect([before.mock.calls.length, each.mock.calls.length]).toEqual([1, 4]);
    },
  );

  it('is checked when it answers before the method has', async () => {
    const Service = serviceOf();
    const Stale = around(async (call) => (void call(), [5, 6]));
    decorate(
      Service,
      'list',
      Stale,
      PostFilter(async (id) => isEven(id)),
    );
    expect(await new (PreAuthorize(permitAll)(Service))().list()).toEqual([6]);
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

  it.each([
    ['filters a stream of its own', () => of(5, 6), [6]],
    ['leaves what it makes of the stream', (call) => call().pipe(map((n) => n + 1)), [3]],
    [
      'filters only what it gives before it has called the method',
      (call) => concat(of(7, 8), defer(call).pipe(map((n) => n + 1))),
      [8, 3],
    ],
  ])('%s', async (_, wrap, expected) => {
    class Feeds {
      follow() {
        return of(1, 2);
      }
    }
    decorate(Feeds, 'follow', around(wrap), rx.PreAuthorize(permitAll), rx.PostFilter(isEven));
    const feeds = new (PreAuthorize(permitAll)(Feeds))();
    expect(await lastValueFrom(feeds.follow().pipe(toArray()))).toEqual(expected);
  });

  it("asks each rule once under another library's generator", async () => {
    class Feeds {
      async *follow() {
        yield* [1, 2];
      }
    }
    const [before, each] = [vi.fn(() => true), vi.fn(isEven)];
    const Trace = around(async function* (call) {
      for await (const value of call()) yield value + 1;
    });
    decorate(Feeds, 'follow', Trace, PreAuthorize(before), PostFilter(each));
    const seen = [];
    for await (const value of new (PreAuthorize(permitAll)(Feeds))().follow()) seen.push(value);
    expect([seen, before.mock.calls.length, each.mock.calls.length]).toEqual([[3], 1, 2]);
  });

  it('is put under its rules by assertSecured, with a warning, where nothing else can', async () => {
    const [Service, warnings] = [serviceOf(), captureWarnings()];
    for (const key of ['list', 'ping']) decorate(Service, key, PreAuthorize(hasRole('ADMIN')));
    Service.prototype.list = async (id) => api.call(id);
    assertSecured(Service);
    expect(warnings).toMatchObject([{ message: expect.stringMatching(/place of Service.list/) }]);
    await expect(runWith(user, () => new Service().list())).rejects.toMatchObject({ status: 403 });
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

  it('vouches only for the subscription in which it gave something', async () => {
    class Service {
      list() {
        return of(1, 2, 3, 4);
      }
    }
    let runs = 0;
    const Cache = around((call) => (runs++ === 0 ? call() : of(1, 2)));
    decorate(Service, 'list', Cache, rx.PostFilter(isEven));
    const list = new (PreAuthorize(permitAll)(Service))().list().pipe(toArray());
    expect([await lastValueFrom(list), await lastValueFrom(list)]).toEqual([[2, 4], [2]]);
  });

  it.each([
    ['its only rule', [rx.PostFilter((id) => id > 4)]],
    ['its last rule', [rx.PostFilter((id) => id > 4), rx.PostAuthorize(permitAll)]],
    ['another rule', [rx.PostFilter(permitAll), rx.PostFilter((id) => id > 4)]],
    ['either rule', [rx.PostFilter((id) => id > 4), rx.PostFilter(permitAll)]],
  ])('vouches for nothing if %s dropped all that it gave', async (_, rules) => {
    class Service {
      list() {
        return of(1, 2);
      }
    }
    const Append = around((call) => concat(call(), of(3, 5)));
    decorate(Service, 'list', Append, ...rules);
    const list = new (PreAuthorize(permitAll)(Service))().list();
    expect(await lastValueFrom(list.pipe(toArray()))).toEqual([5]);
  });
});

it('asks no further rule once one has given its fallback', async () => {
  const [Service, fallback] = [serviceOf(), (name) => ({ onDenied: () => name })];
  const [first, second] = [vi.fn(() => false), vi.fn(() => false)];
  const rules = [PreAuthorize(first, fallback('first')), PreAuthorize(second, fallback('second'))];
  decorate(Service, 'list', ...rules);
  expect(['first', 'second']).toContain(await new Service().list());
  expect(first.mock.calls.length + second.mock.calls.length).toBe(1);
});

it("keeps a parent's and a mixin's rule on a public class's method", async () => {
  const [Parent, Mixin] = [serviceOf(), serviceOf()];
  decorate(Parent, 'list', PreAuthorize(hasRole('ADMIN')));
  decorate(Mixin, 'list', PostFilter(isEven));
  class Child extends Parent {}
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
