// What keeps a Nest application from starting.
import 'reflect-metadata';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Query, ResolveField } from '@nestjs/graphql';
import { WebSocketGateway } from '@nestjs/websockets';
import { assertSecured, denyAll, permitAll, PreAuthorize, Public } from 'stream-authz';
import { Authorize, StreamAuthzModule } from 'stream-authz/nestjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { misuse } from '../support/kinds.js';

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
