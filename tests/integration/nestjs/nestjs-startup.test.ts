// What keeps a Nest application from starting, and what it refuses where start-up cannot tell.
import 'reflect-metadata';
import { Controller, Get, Module, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { Query, ResolveField } from '@nestjs/graphql';
import { WebSocketGateway } from '@nestjs/websockets';
import { catchError, of, tap } from 'rxjs';
import {
  assertSecured,
  currentAuthentication,
  denyAll,
  Guarded,
  hasRole,
  permitAll,
  PostAuthorize,
  PreAuthorize,
  Public,
} from 'stream-authz';
import { Authorize, StreamAuthzModule } from 'stream-authz/nestjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { misuse } from '../../support/kinds.js';
import { admin, user } from '../../support/users.js';

async function start(parts, options = {}) {
  const App = classWith('unused');
  const imports = [StreamAuthzModule.forRoot({ authenticate: () => undefined, ...options })];
  Module({ imports, ...parts })(App);
  const app = await NestFactory.createApplicationContext(App, {
    logger: false,
    abortOnError: false,
  });
  onTestFinished(() => app.close());
  return app;
}

/** A class with one method, decorated as under `experimentalDecorators`. */
function classWith(name, decorators = [], Parent = Object) {
  class Docs extends Parent {
    [name]() {
      return undefined;
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Docs.prototype, name);
  Object.defineProperty(
    Docs.prototype,
    name,
    Reflect.decorate(decorators, Docs.prototype, name, descriptor),
  );
  return Docs;
}

/** A controller under a lenient rule, behind which a lost `@Authorize` could hide. */
const controllerOf = (type) => Reflect.decorate([Controller(), Authorize(permitAll)], type);
const guardedRoute = () => classWith('list', [Get(), Authorize(denyAll)]);
const Traced = (_, __, { value, ...rest }) => ({
  ...rest,
  value(...args) {
    return value.apply(this, args);
  },
});

it('refuses a handler with no rule, unless its class is exempt', async () => {
  const [Own, Foreign] = ['own', 'health'].map((name) =>
    Reflect.decorate([Controller()], classWith(name, [Get()])),
  );
  const controllers = [Own, Foreign];
  await expect(start({ controllers })).rejects.toEqual(
    misuse(/handlers: Docs.own, Docs.health\. /),
  );
  await expect(start({ controllers }, { assertSecured: { except: [Foreign] } })).rejects.toEqual(
    misuse(/handlers: Docs.own\. /),
  );
  await start({ controllers }, { assertSecured: { except: controllers } });
  await start({ controllers }, { assertSecured: false });
});

it.each(['none', { except: ['Docs'] }, {}])('refuses assertSecured: %j', async (option) => {
  await expect(start({}, { assertSecured: option })).rejects.toEqual(misuse(/except: \[/));
});

it.each([
  ['an override', () => classWith('list', [Get()], guardedRoute())],
  [
    'an override in a class between',
    () => class Docs extends classWith('list', [Get()], guardedRoute()) {},
  ],
  ['a wrapper', () => classWith('list', [Get(), Traced, Authorize(denyAll)])],
  [
    'a bound copy',
    () =>
      class Docs extends guardedRoute() {
        list = this.list.bind(this);
      },
  ],
])('refuses %s that drops @Authorize, whatever assertSecured says', async (_, make) => {
  const starting = start({ controllers: [controllerOf(make())] }, { assertSecured: false });
  await expect(starting).rejects.toEqual(misuse(/drop an @Authorize: Docs.list\. Repeat/));
});

it.each([
  ['inherits a handler', () => class extends guardedRoute() {}],
  ['repeats @Authorize', () => classWith('list', [Get(), Authorize(denyAll)], guardedRoute())],
  ['makes an override public', () => classWith('list', [Get(), Public()], guardedRoute())],
  ['takes a route away', () => classWith('other', [Get()], classWith('list', [], guardedRoute()))],
  ['wraps below @Authorize', () => classWith('list', [Get(), Authorize(denyAll), Traced])],
])('starts with a controller that %s', async (_, make) => {
  const type = controllerOf(make());
  expect((await start({ controllers: [type] })).get(type)).toBeInstanceOf(type);
});

const providersOf = (type) => [
  type,
  { provide: 'docs', useClass: type },
  { provide: 'docs', useFactory: async () => new type() },
];

it.each([
  ['class', () => Reflect.decorate([Authorize(denyAll)], classWith('list'))],
  ['method', () => classWith('list', [Authorize(denyAll)])],
  ['wrapped method', () => classWith('list', [Traced, Authorize(denyAll)])],
])("refuses @Authorize on a service's %s, however that is provided", async (_, make) => {
  for (const provider of providersOf(make())) {
    await expect(start({ providers: [provider] })).rejects.toEqual(
      misuse(/no handler: Docs.*use @PreAuthorize/),
    );
  }
});

it('refuses @Authorize on a static method at once', () => {
  expect(() => Authorize(denyAll)(Object, 'keys', { value: Object.keys })).toThrow(
    misuse(/no handler/),
  );
});

it('refuses a resolver whose guards Nest would skip', async () => {
  const [plain, , factory] = providersOf(
    classWith('list', [Query(() => String), Authorize(denyAll)]),
  );
  await start({ providers: [plain] });
  await expect(start({ providers: [factory] })).rejects.toEqual(misuse(/not found: Docs.list/));
});

it("refuses a provider that inherits a class's rule and has no decorator", async () => {
  const Child = classWith('list', [], PreAuthorize(denyAll)(classWith('list')));
  await expect(start({ providers: [Child] })).rejects.toEqual(misuse(/@Guarded/));
});

it('refuses a Nest that keeps guards under another key', async () => {
  const define = Reflect.defineMetadata;
  vi.spyOn(Reflect, 'defineMetadata').mockImplementation((key, ...rest) => {
    define(key === '__guards__' ? 'renamed' : key, ...rest);
  });
  await expect(start({})).rejects.toEqual(misuse(/__guards__/));
});

it('refuses a Nest that keeps field middleware under another key', async () => {
  const [known, unknown] = [0, 1].map(() =>
    classWith('salary', [ResolveField(), Authorize(denyAll)]),
  );
  Reflect.deleteMetadata('graphql:field_resolver_middleware', unknown.prototype.salary);
  await start({ providers: [known] });
  await expect(start({ providers: [unknown] })).rejects.toEqual(
    misuse(/unknown Nest: Docs.salary/),
  );
});

it('refuses a socket.io server whose options are hidden', async () => {
  const Gateway = classWith('handleConnection', [Authorize(denyAll), Traced]);
  WebSocketGateway()(Gateway);
  assertSecured(new Gateway());
  const gateway = (await start({ providers: [Gateway] })).get(Gateway);
  expect(() => gateway.afterInit({ use: vi.fn() })).toThrow(misuse(/socket.io 4/));
});

const ADMIN = hasRole('ADMIN');
const errors = [];

/** The statuses that an admin, and then a user, get from a controller's only route. */
async function statuses(type, providers = []) {
  const authenticate = (context) => ({ admin, user })[context.getArgByIndex(0).headers.user];
  const App = classWith('unused');
  const controllers = [Reflect.decorate([Controller()], type)];
  Module({ imports: [StreamAuthzModule.forRoot({ authenticate })], controllers, providers })(App);
  errors.length = 0;
  const logger = { log: vi.fn(), warn: vi.fn(), error: (error) => errors.push(error) };
  const app = await NestFactory.create(App, {
    logger,
    abortOnError: false,
    forceCloseConnections: true,
  });
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const ask = async (name) => (await fetch(url, { headers: { user: name } })).status;
  return [await ask('admin'), await ask('user')];
}

/** A class with an async route, under these decorators of the method and of the class. */
function routeWith(onMethod, onClass = [Guarded()]) {
  class Docs {
    async list() {
      return 'secret';
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Docs.prototype, 'list');
  const decorated = Reflect.decorate([Get(), ...onMethod], Docs.prototype, 'list', descriptor);
  Object.defineProperty(Docs.prototype, 'list', decorated);
  return Reflect.decorate(onClass, Docs);
}
const subclassOf = (Parent, ...decorators) =>
  Reflect.decorate(decorators, class Docs extends Parent {});

function cache() {
  let kept;
  return {
    intercept: (_, next) => (kept ? of(kept) : next.handle().pipe(tap((value) => (kept = value)))),
  };
}
const Cached = () => UseInterceptors(cache());

it.each([
  ['on the handler', () => [routeWith([Cached(), PreAuthorize(ADMIN)])]],
  ['on the class', () => [routeWith([], [Cached(), PreAuthorize(ADMIN)])]],
  ['over a rule about the result', () => [routeWith([Cached(), PostAuthorize(ADMIN)])]],
  [
    'on the application',
    () => [routeWith([PreAuthorize(ADMIN)]), [{ provide: APP_INTERCEPTOR, useValue: cache() }]],
  ],
  [
    'over a bound handler',
    () => [
      class Docs extends routeWith([PreAuthorize(ADMIN)], [Cached(), Guarded()]) {
        list = this.list.bind(this);
      },
    ],
  ],
])("refuses the answer of a cache %s, which skips the handler's rule", async (_, make) => {
  expect(await statuses(...make())).toEqual([200, 500]);
  expect(errors).toEqual([misuse(/list: .*Replace @PreAuthorize with @Authorize/)]);
});

it('lets a cache answer behind @Authorize', async () => {
  expect(await statuses(routeWith([Cached(), Authorize(ADMIN)]))).toEqual([200, 403]);
  expect(await statuses(routeWith([Cached(), Authorize(permitAll)]))).toEqual([200, 200]);
});

it("runs the root module's own interceptor as the caller", async () => {
  const names = [];
  const note = () => names.push(currentAuthentication().name);
  const useValue = { intercept: (_, next) => note() && next.handle().pipe(tap(note)) };
  await statuses(routeWith([Public()]), [{ provide: APP_INTERCEPTOR, useValue }]);
  expect(names).toEqual([admin.name, admin.name, user.name, user.name]);
});

it('lets an interceptor answer for a denial', async () => {
  const fallback = { intercept: (_, next) => next.handle().pipe(catchError(() => of('none'))) };
  const type = routeWith([UseInterceptors(fallback), PreAuthorize(ADMIN)]);
  expect(await statuses(type)).toEqual([200, 200]);
});

it.each([
  ['class', () => Reflect.decorate([Authorize(denyAll)], classWith('list'))],
  ['method', () => classWith('list', [Authorize(denyAll)])],
  ['wrapped method', () => classWith('list', [Traced, Authorize(denyAll)])],
])('refuses a call under @Authorize on a %s that Nest does not know', async (_, make) => {
  const service = new (make())();
  await start({});
  expect(() => service.list()).toThrow(misuse(/Docs.list: .*use @PreAuthorize/));
});

it('lets a controller call the helpers of a base class that has @Authorize', async () => {
  const Base = Reflect.decorate([Authorize(ADMIN)], classWith('helper'));
  const type = classWith('list', [Get()], Base);
  expect(await statuses(type)).toEqual([200, 403]);
  expect(() => new type().helper()).not.toThrow();
});

describe.each([
  ['@Authorize', Authorize],
  ['@PreAuthorize', PreAuthorize],
])('an inherited route and %s', (_, Rule) => {
  it.each([
    ['a subclass of a public class', () => subclassOf(routeWith([], [Public()]), Rule(ADMIN))],
    ['the parent of a public class', () => subclassOf(routeWith([], [Rule(ADMIN)]), Public())],
    ['the route of a public class', () => subclassOf(routeWith([Rule(ADMIN)]), Public())],
  ])('is guarded by the rule on %s', async (_, make) => {
    expect(await statuses(make())).toEqual([200, 403]);
  });

  it('is open if the route itself is public', async () => {
    expect(await statuses(subclassOf(routeWith([Public()]), Rule(ADMIN)))).toEqual([200, 200]);
  });
});

it('opens the routes that a public class inherits', async () => {
  expect(await statuses(subclassOf(routeWith([], []), Public()))).toEqual([200, 200]);
});

it('refuses an override in a public class that drops @Authorize', async () => {
  const type = Reflect.decorate(
    [Controller(), Public()],
    classWith('list', [Get()], guardedRoute()),
  );
  await expect(start({ controllers: [type] })).rejects.toEqual(misuse(/drop an @Authorize/));
});

it("refuses a method that a decorator has made a getter, under a class's rule", () => {
  const Bind = (_, __, { value }) => ({
    configurable: true,
    get() {
      return value.bind(this);
    },
  });
  const type = classWith('list', [Bind, Reflect.metadata('design:returntype', Promise)]);
  expect(() => PreAuthorize(ADMIN)(type)).toThrow(misuse(/Docs.list: .*Bind a method/));
});
