// What the module says at start-up: of a rule that is lost, and of a Nest or a socket.io whose
// internals are not as it expects.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResolveField } from '@nestjs/graphql';
import { WebSocketGateway } from '@nestjs/websockets';
import { assertSecured, denyAll, PostFilter, PreAuthorize, Public } from 'stream-authz';
import { Authorize, StreamAuthzModule } from 'stream-authz/nestjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { misuse } from '../support/kinds.js';

/** Starts an application with one provider, and gives the messages of its warnings. */
async function warningsOf(provider, use = () => undefined) {
  const emitted = vi.spyOn(process, 'emitWarning').mockReturnValue();
  onTestFinished(() => vi.restoreAllMocks());
  const App = classWith('unused');
  const imports = [StreamAuthzModule.forRoot({ authenticate: () => undefined })];
  Module({ imports, providers: [provider] })(App);
  const app = await NestFactory.createApplicationContext(App, {
    logger: false,
    abortOnError: false,
  });
  use(app.get(provider));
  await app.close();
  return emitted.mock.calls.map(([{ message }]) => message);
}

/** A class with one method, whose function has no name, as a decorator's wrapper may not. */
function classWith(name, ...decorators) {
  const Provider = function () {
    return undefined;
  };
  Provider.prototype[name] = () => undefined;
  const descriptor = Object.getOwnPropertyDescriptor(Provider.prototype, name);
  for (const decorate of decorators) decorate(Provider.prototype, name, descriptor);
  return Provider;
}

it('refuses to start if Nest keeps guards under another key', async () => {
  const define = Reflect.defineMetadata;
  vi.spyOn(Reflect, 'defineMetadata').mockImplementation((key, ...rest) => {
    define(key === '__guards__' ? 'renamed' : key, ...rest);
  });
  await expect(warningsOf(classWith('list'))).rejects.toEqual(misuse(/__guards__/));
});

describe("a provider that overrides its parent's guarded method", () => {
  /** Applies decorators as `experimentalDecorators` does. */
  function decorated(type, ...decorators) {
    const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'list');
    const result = Reflect.decorate(decorators, type.prototype, 'list', descriptor);
    Object.defineProperty(type.prototype, 'list', result);
    return type;
  }
  const withList = (Parent) =>
    class Documents extends Parent {
      async list() {
        return [1];
      }
    };
  const base = () => decorated(withList(Object), PostFilter(denyAll));
  const Traced = (_, __, { value, ...rest }) => ({
    ...rest,
    value(...args) {
      return value.apply(this, args);
    },
  });

  it.each([
    ['itself', () => withList(base())],
    ['in a class between', () => class Documents extends withList(base()) {}],
    ["under another library's decorator", () => decorated(withList(base()), Traced)],
  ])('gets a warning if it does so %s', async (_, make) => {
    expect(await warningsOf(make())).toEqual([
      expect.stringMatching(/Documents.list overrides a guarded method.*Repeat them/),
    ]);
  });

  it.each([
    ['only inherits it', () => class extends base() {}],
    ['repeats the rule', () => decorated(withList(base()), PostFilter(denyAll))],
    ['has another rule', () => decorated(withList(base()), PreAuthorize(denyAll))],
    ['has a wrapped rule', () => decorated(withList(base()), Traced, PreAuthorize(denyAll))],
    ['is public', () => decorated(withList(base()), Public())],
    ['has a class rule', () => PreAuthorize(denyAll)(withList(base()))],
    ['has an unguarded parent', () => withList(withList(Object))],
  ])('gets none if it %s', async (_, make) => {
    expect(await warningsOf(make())).toEqual([]);
  });
});

it('warns of a guarded class in which it finds no handler', async () => {
  const Provider = classWith('list');
  Authorize(denyAll)(Provider);
  expect(await warningsOf(Provider)).toEqual([expect.stringMatching(/no handler was found/)]);
});

it('warns if field middleware is kept under another key', async () => {
  const [known, unknown] = [0, 1].map(() =>
    classWith('salary', ResolveField(), Authorize(denyAll)),
  );
  Reflect.deleteMetadata('graphql:field_resolver_middleware', unknown.prototype.salary);
  expect(await warningsOf(known)).toEqual([]);
  expect(await warningsOf(unknown)).toEqual([expect.stringMatching(/may not run on field/)]);
});

it("guards a handleConnection of any name, and warns if socket.io's options are hidden", async () => {
  const Gateway = classWith('handleConnection', Authorize(denyAll));
  WebSocketGateway()(Gateway);
  assertSecured(Gateway);
  const use = vi.fn();
  expect(await warningsOf(Gateway, (gateway) => gateway.afterInit({ use }))).toEqual([
    expect.stringMatching(/skipMiddlewares: false/),
  ]);
  expect(use).toHaveBeenCalledOnce();
});
