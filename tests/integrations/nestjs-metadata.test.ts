// What the module says of a Nest, or a socket.io, whose internals are not as it expects.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResolveField } from '@nestjs/graphql';
import { WebSocketGateway } from '@nestjs/websockets';
import { assertSecured, denyAll } from 'stream-authz';
import { Authorize, StreamAuthzModule } from 'stream-authz/nestjs';
import { expect, it, onTestFinished, vi } from 'vitest';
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
