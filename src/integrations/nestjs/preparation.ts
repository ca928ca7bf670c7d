import type { ExceptionFilter, OnModuleInit, Type } from '@nestjs/common';
import { ConfigurationError, Public, rulesOf } from '../../index.js';
import { definedOn, endWithCaller } from '../../internals.js';
import type { Application } from './application.js';
import { GUARDS, isAuthorized, lastGuard } from './authorize.js';
import { guardConnections } from './connections.js';
import { guardFields } from './fields.js';
import {
  addToMetadata,
  functionOf,
  INTERCEPTORS,
  isGateway,
  handlerKindOf,
  methodOf,
  type Handler,
} from './handlers.js';
import { ScopeInterceptor } from './interceptor.js';
import { replaceMethod } from './replace-method.js';
import { requireCall } from './skipped-handlers.js';
import { refuseOtherNest, refuseUnguarded } from './startup-checks.js';
import { runCallbacksAsSubscriber } from './subscriptions.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const GATEWAY_HOOKS = ['afterInit', 'handleConnection', 'handleDisconnect'];

/**
 * Exempts lifecycle hooks from their class's rules, because Nest calls them with no user in scope.
 */
function exemptHooks(type: Type): void {
  for (const name of isGateway(type) ? [...HOOKS, ...GATEWAY_HOOKS] : HOOKS) {
    const method = methodOf(type, name);
    if (!method || handlerKindOf(type, method) || rulesOf(type, name).checks.length === 0) continue;
    const prototype = type.prototype as object;
    const descriptor = { value: methodOf(type, name), writable: true, configurable: true };
    try {
      Object.defineProperty(prototype, name, Public()(prototype, name, descriptor as never));
    } catch (error) {
      // @Public throws if the hook has a rule of its own. That rule is intended, so it stays.
      if (!(error instanceof ConfigurationError)) throw error;
    }
  }
}

/**
 * Wraps the method so that a stream that it returns ends when the caller signs out. A single reply
 * must not be cut off, and only a wrapper on the method can tell the two apart.
 */
function guardStreams({ type, name }: Handler): void {
  // Replace the method where it is declared. Nest's GraphQL would treat a copy on a
  // subclass as an override.
  const declaringPrototype = definedOn(type.prototype as object, name) as object;
  replaceMethod(declaringPrototype, name, (original) => endWithCaller(original()));
}

function prepareHandler(handler: Handler, application: Application): void {
  const { type, name, kind } = handler;
  const authorized = isAuthorized(type, functionOf(handler));
  if (authorized && (kind === 'message' || kind === 'subscription')) guardStreams(handler);
  if (kind === 'subscription') runCallbacksAsSubscriber(handler);
  if (rulesOf(type, name).checks.length > 0) requireCall(functionOf(handler));
  if (authorized || kind === 'sse')
    addToMetadata(GUARDS, functionOf(handler), lastGuard(application.authenticator), 'last');
}

/**
 * Runs while the application is created, which is before Nest binds any handler or calls any hook.
 */
export function prepare(
  application: Application,
  isExempt: (type: Type) => boolean,
  filter: ExceptionFilter,
): OnModuleInit {
  const { providers, authenticator } = application;
  refuseOtherNest();
  const exemptAll = (): void => {
    [...application.controllers, ...application.providers].forEach(exemptHooks);
  };
  for (const type of new Set(application.handlers.map((handler) => handler.type))) {
    // Global interceptors miss Nest 11's gateways and a hybrid application's microservices. This
    // one also lets the program's global interceptors see the transport's own errors.
    addToMetadata(INTERCEPTORS, type, new ScopeInterceptor(authenticator), 'first');
  }
  exemptAll();
  // This also puts class rules on the methods, which must be done before they are wrapped here.
  refuseUnguarded(application, isExempt);
  const { handlers } = application;
  for (const handler of handlers) prepareHandler(handler, application);
  guardFields(handlers, application);
  for (const type of providers.filter(isGateway)) {
    // Global filters miss gateways.
    addToMetadata('__exceptionFilters__', type, filter, 'first');
    const method = methodOf(type, 'handleConnection');
    if (method && isAuthorized(type, method)) guardConnections(type, application);
  }
  exemptAll();
  // Repeat at `onModuleInit`, for the instances, and the classes that factories have returned by then.
  return {
    onModuleInit() {
      exemptAll();
      refuseUnguarded(application, isExempt);
    },
  };
}
