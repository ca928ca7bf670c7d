import { types } from 'node:util';
import type { OnModuleInit, Type } from '@nestjs/common';
import { ConfigurationError, Public, rulesOf } from '../../index.js';
import { endingWithCaller, replaceMethod, warn } from '../../internals.js';
import type { Application } from './application.js';
import {
  GUARDS,
  isAuthorized,
  isLastGuard,
  isPublic,
  lastGuard,
  ruleGuardsOn,
} from './authorize.js';
import { guardConnections } from './connections.js';
import { guardFields } from './fields.js';
import { asCaller, takesGrpcStream } from './grpc.js';
import {
  amend,
  handlersOf,
  handlesConnections,
  INTERCEPTORS,
  isGateway,
  isResolver,
  kindOf,
  methodNames,
  methodOf,
  type Handler,
} from './handlers.js';
import { ScopeInterceptor } from './interceptor.js';
import { checkMetadata } from './metadata-check.js';
import { scopeCallbacks } from './subscriptions.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const GATEWAY_HOOKS = ['afterInit', 'handleConnection', 'handleDisconnect'];

/** Frees the hooks that Nest calls as nobody from their class's rules. */
function exemptHooks(type: Type): void {
  for (const name of isGateway(type) ? [...HOOKS, ...GATEWAY_HOOKS] : HOOKS) {
    const method = methodOf(type, name);
    if (!method || kindOf(type, method) || rulesOf(type, name).checks.length === 0) continue;
    const prototype = type.prototype as object;
    const descriptor = { value: methodOf(type, name), writable: true, configurable: true };
    try {
      Object.defineProperty(prototype, name, Public()(prototype, name, descriptor as never));
    } catch (error) {
      // @Public is refused where the hook has a rule of its own, and that rule is meant.
      if (!(error instanceof ConfigurationError)) throw error;
    }
  }
}

function isOpen({ type, name }: Handler): boolean {
  const rules = rulesOf(type, name);
  return (
    !rules.public &&
    rules.checks.length === 0 &&
    !isAuthorized(type, methodOf(type, name) as () => unknown)
  );
}

function assertHandlersSecured(open: readonly Handler[], which: true | 'all'): void {
  const listed = (handlers: readonly Handler[]): string =>
    handlers.map(({ type, name }) => `${type.name}.${name}`).join(', ');
  const fix = 'Give each @Authorize, another rule, or @Public().';
  const refused = open.filter((handler) => which === 'all' || !isResolver(handler));
  if (refused.length > 0) {
    throw new ConfigurationError(
      'StreamAuthzModule assertSecured',
      `unguarded handlers: ${listed(refused)}`,
      fix,
    );
  }
  if (open.length > 0)
    warn(`Unguarded GraphQL resolvers: ${listed(open)}. ${fix} Then set assertSecured: 'all'.`);
}

/** Only the method sees whether it returns a stream or a reply, which a sign-out must not cut off. */
function guardStreams({ type, name }: Handler, ends: boolean): void {
  const takesStream = takesGrpcStream(methodOf(type, name) as object);
  if (!ends && !takesStream) return;
  // Where it is declared, since Nest's GraphQL would take a copy for an override.
  let holder = type.prototype as object;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder) as object;
  replaceMethod(holder, name, (original, args) => {
    if (takesStream) args[0] = asCaller(args[0]);
    return ends ? endingWithCaller(original()) : original();
  });
}

function prepareHandler(handler: Handler, application: Application): void {
  const { type, name, kind } = handler;
  const authorized = isAuthorized(type, methodOf(type, name) as () => unknown);
  if (kind === 'message' || kind === 'subscription') guardStreams(handler, authorized);
  if (kind === 'subscription') scopeCallbacks(handler);
  if (!authorized && kind !== 'sse') return;
  const last = lastGuard(application.authenticator);
  amend(GUARDS, methodOf(type, name) as object, isLastGuard, (others) => [...others, last]);
}

/** Nest reads guards from the method itself, so an override leaves those of its parent behind. */
function dropsAuthorize(type: Type, name: string): boolean {
  const method = methodOf(type, name) as () => unknown;
  if (!kindOf(type, method) && !handlesConnections(type, method)) return false;
  if (ruleGuardsOn(method).length > 0 || isPublic(type, method)) return false;
  for (
    let above: unknown = type;
    typeof above === 'function' && above.prototype;
    above = Object.getPrototypeOf(above)
  ) {
    if (ruleGuardsOn(methodOf(above as Type, name) ?? method).length > 0) return true;
  }
  return false;
}

function prepareClass(type: Type, application: Application, strict: boolean): void {
  if (types.isProxy(type) && application.isCodeFirst() && handlersOf(type).some(isResolver)) {
    warn(
      `A code-first schema cannot find the resolvers of ${type.name}, whose class has a rule. Use @Authorize on the class.`,
    );
  }
  for (const name of methodNames(type)) {
    const method = methodOf(type, name);
    if (method && dropsAuthorize(type, name)) {
      const fix = 'Repeat it on the override, or say @Public().';
      const error = new ConfigurationError(
        `${type.name}.${name}`,
        "an override that drops its parent's @Authorize",
        fix,
      );
      // An unguarded handler has been refused by now. Nothing else would refuse an open connection.
      if (strict && name === 'handleConnection') throw error;
      warn(error.message);
    }
    if (!method || ruleGuardsOn(method).length === 0 || kindOf(type, method)) continue;
    if (isAuthorized(type, method)) guardConnections(type, application);
    else
      warn(
        `@Authorize on ${type.name}.${name} guards nothing: that is no handler. Use @PreAuthorize.`,
      );
  }
}

/** Runs while the application is created, which is before Nest binds any handler or calls any hook. */
export function prepare(application: Application, assertSecured: boolean | 'all'): OnModuleInit {
  const { controllers, providers, authenticator } = application;
  checkMetadata([...controllers, ...providers]);
  const exemptAll = (): void => {
    [...application.controllers, ...application.providers].forEach(exemptHooks);
  };
  const exposed = [...controllers, ...providers.filter(isGateway)];
  for (const type of exposed) {
    // Global interceptors miss Nest 11's gateways and a hybrid application's microservices.
    const isOurs = (each: object): boolean => each instanceof ScopeInterceptor;
    amend(INTERCEPTORS, type, isOurs, (others) => [new ScopeInterceptor(authenticator), ...others]);
  }
  exemptAll();
  const resolvers = providers.flatMap(handlersOf).filter(isResolver);
  const handlers = [
    ...exposed.flatMap(handlersOf).filter((handler) => !isResolver(handler)),
    ...resolvers,
  ];
  // This also puts class rules on the methods, which must be done before they are wrapped here.
  const open = handlers.filter(isOpen);
  if (assertSecured) assertHandlersSecured(open, assertSecured);
  for (const handler of handlers) prepareHandler(handler, application);
  guardFields(resolvers, application);
  for (const type of [...controllers, ...providers])
    prepareClass(type, application, assertSecured === 'all');
  // Again later, for the classes that factories have returned by then.
  return { onModuleInit: exemptAll };
}
