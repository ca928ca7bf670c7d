// A Nest application with one route, under `@Authorize` or a plain guard. Each kind has a process
// of its own, since on Node 20 an `AsyncLocalStorage` slows every Promise in its process.
import 'reflect-metadata';
import type { AddressInfo, Server } from 'node:net';
import { Controller, Get, Logger, Module, UseGuards, type ExecutionContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

const nameOf = (context: ExecutionContext): string | undefined =>
  context.switchToHttp().getRequest<{ headers: { user?: string } }>().headers.user;

async function authorized() {
  const { createAuthentication, hasRole } = await import('stream-authz');
  const { Authorize, StreamAuthzModule } = await import('stream-authz/nestjs');
  const users = new Map([['alice', createAuthentication({ name: 'alice', roles: ['USER'] })]]);
  const authenticate = (context: ExecutionContext) => users.get(nameOf(context) ?? '');
  return {
    guard: Authorize(hasRole('USER')),
    imports: [StreamAuthzModule.forRoot({ authenticate })],
  };
}

function plain() {
  const users = new Map([['alice', { roles: ['USER'] }]]);
  const canActivate = (context: ExecutionContext): boolean =>
    users.get(nameOf(context) ?? '')?.roles.includes('USER') === true;
  return { guard: UseGuards({ canActivate }), imports: [] };
}

const { guard, imports } = process.argv[2] === 'ours' ? await authorized() : plain();

class Documents {
  read(): object {
    return { id: 1 };
  }
}
const { prototype } = Documents;
Get()(prototype, 'read', Object.getOwnPropertyDescriptor(prototype, 'read') as PropertyDescriptor);
guard(Documents);
Controller()(Documents);

// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- the form of every Nest module
class Root {}
Module({ imports, controllers: [Documents] })(Root);

Logger.overrideLogger(false);
const app = await NestFactory.create(Root);
const server = (await app.listen(0, '127.0.0.1')) as Server;
process.on('disconnect', () => process.exit());
process.send?.((server.address() as AddressInfo).port);
