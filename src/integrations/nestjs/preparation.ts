import { types } from 'node:util';
import type { OnModuleInit, Type } from '@nestjs/common';
import { ConfigurationError, Public, rulesOf } from '../../index.js';
import { endWithCaller, losesInheritedRule, replaceMethod, warn } from '../../internals.js';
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
import { messagesAsCaller, takesGrpcStream } from './grpc.js';
import {
  updateMetadataList,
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
    if (!method || kindOf(type, method) || rulesOf(type, name).checks.length === 0) continue;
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

function isUnguarded({ type, name }: Handler): boolean {
  const rules = rulesOf(type, name);
  return (
    !rules.public &&
    rules.checks.length === 0 &&
    !isAuthorized(type, methodOf(type, name) as () => unknown)
  );
}

function assertHandlersSecured(unguarded: readonly Handler[], which: true | 'all'): void {
  const listed = (handlers: readonly Handler[]): string =>
    handlers.map(({ type, name }) => `${type.name}.${name}`).join(', ');
  const fix = 'Give each @Authorize, another rule, or @Public().';
  const forbidden = unguarded.filter((handler) => which === 'all' || !isResolver(handler));
  if (forbidden.length > 0) {
    throw new ConfigurationError(
      'StreamAuthzModule assertSecured',
      `unguarded handlers: ${listed(forbidden)}`,
      fix,
    );
  }
  if (unguarded.length > 0)
    warn(
      `Unguarded GraphQL resolvers: ${listed(unguarded)}. ${fix} Then set assertSecured: 'all'.`,
    );
}

/**
 * Wraps the method so that a stream that it returns ends when the caller signs out. A single reply
 * must not be cut off, and only a wrapper on the method can tell the two apart.
 */
function guardStreams({ type, name }: Handler, endsWithCaller: boolean): void {
  const takesStream = takesGrpcStream(methodOf(type, name) as object);
  if (!endsWithCaller && !takesStream) return;
  // Replace the method where it is declared. Nest's GraphQL would treat a copy on a subclass as an
  // override.
  let declaringPrototype = type.prototype as object;
  while (!Object.hasOwn(declaringPrototype, name))
    declaringPrototype = Object.getPrototypeOf(declaringPrototype) as object;
  replaceMethod(declaringPrototype, name, (original, args) => {
    if (takesStream) args[0] = messagesAsCaller(args[0]);
    return endsWithCaller ? endWithCaller(original()) : original();
  });
}

function prepareHandler(handler: Handler, application: Application): void {
  const { type, name, kind } = handler;
  const authorized = isAuthorized(type, methodOf(type, name) as () => unknown);
  if (kind === 'message' || kind === 'subscription') guardStreams(handler, authorized);
  if (kind === 'subscription') runCallbacksAsSubscriber(handler);
  if (!authorized && kind !== 'sse') return;
  const last = lastGuard(application.authenticator);
  updateMetadataList(GUARDS, methodOf(type, name) as object, isLastGuard, (others) => [
    ...others,
    last,
  ]);
}

/**
 * Whether an override loses its parent's `@Authorize`. Nest reads guards from the method itself,
 * and does not inherit them.
 */
function dropsAuthorize(type: Type, name: string): boolean {
  const method = methodOf(type, name) as () => unknown;
  if (!kindOf(type, method) && !handlesConnections(type, method)) return false;
  if (ruleGuardsOn(method).length > 0 || isPublic(type, method)) return false;
  for (
    let ancestor: unknown = type;
    typeof ancestor === 'function' && ancestor.prototype;
    ancestor = Object.getPrototypeOf(ancestor)
  ) {
    if (ruleGuardsOn(methodOf(ancestor as Type, name) ?? method).length > 0) return true;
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
      // `assertHandlersSecured` has already thrown for an unguarded handler, but it does not cover
      // connections.
      if (strict && name === 'handleConnection') throw error;
      warn(error.message);
    }
    if (losesInheritedRule(type, name)) {
      warn(
        `${type.name}.${name} overrides a guarded method, and is not under its rules unless it calls super. Repeat them on the override, or say @Public().`,
      );
    }
    if (!method || ruleGuardsOn(method).length === 0 || kindOf(type, method)) continue;
    if (isAuthorized(type, method)) guardConnections(type, application);
    else
      warn(
        `@Authorize on ${type.name}.${name} guards nothing: that is no handler. Use @PreAuthorize.`,
      );
  }
}

/**
 * Runs while the application is created, which is before Nest binds any handler or calls any hook.
 */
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
    updateMetadataList(INTERCEPTORS, type, isOurs, (others) => [
      new ScopeInterceptor(authenticator),
      ...others,
    ]);
  }
  exemptAll();
  const resolvers = providers.flatMap(handlersOf).filter(isResolver);
  const handlers = [
    ...exposed.flatMap(handlersOf).filter((handler) => !isResolver(handler)),
    ...resolvers,
  ];
  // This also puts class rules on the methods, which must be done before they are wrapped here.
  const unguarded = handlers.filter(isUnguarded);
  if (assertSecured) assertHandlersSecured(unguarded, assertSecured);
  for (const handler of handlers) prepareHandler(handler, application);
  guardFields(resolvers, application);
  for (const type of [...controllers, ...providers])
    prepareClass(type, application, assertSecured === 'all');
  // Repeat at `onModuleInit`, for the classes that factory providers have returned by then.
  return { onModuleInit: exemptAll };
}
