import type { Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { ConfigurationError, Public, rulesOf } from '../../index.js';
import { hasAuthorize } from './authorize.js';
import { ScopeInterceptor } from './interceptor.js';

// Nest's own metadata keys. Two of them belong to packages that need not be installed.
const INTERCEPTORS = '__interceptors__';
const GATEWAY = 'websockets:is_gateway';
const HANDLER_MARKS = ['path', 'websockets:message_mapping', 'microservices:pattern'];

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const GATEWAY_HOOKS = ['afterInit', 'handleConnection', 'handleDisconnect'];

/** Whether the class is a WebSocket gateway. */
export function isGateway(type: Type): boolean {
  return Reflect.hasMetadata(GATEWAY, type);
}

function methodOf(type: Type, name: string): object | undefined {
  const method: unknown = Reflect.get(type.prototype as object, name);
  return typeof method === 'function' ? method : undefined;
}

function isHandler(method: object): boolean {
  return HANDLER_MARKS.some((mark) => Reflect.hasMetadata(mark, method));
}

/** Global interceptors miss Nest 11's gateways and a hybrid application's microservices. */
export function attachInterceptor(type: Type, interceptor: ScopeInterceptor): void {
  const present = (Reflect.getMetadata(INTERCEPTORS, type) ?? []) as unknown[];
  const others = present.filter((each) => !(each instanceof ScopeInterceptor));
  Reflect.defineMetadata(INTERCEPTORS, [interceptor, ...others], type);
}

/** Frees the hooks that Nest calls as nobody from their class's rules. */
export function exemptHooks(type: Type): void {
  for (const name of isGateway(type) ? [...HOOKS, ...GATEWAY_HOOKS] : HOOKS) {
    const method = methodOf(type, name);
    if (!method || isHandler(method) || rulesOf(type, name).checks.length === 0) continue;
    const prototype = type.prototype as object;
    const descriptor = {
      value: methodOf(type, name) as () => unknown,
      writable: true,
      configurable: true,
    };
    try {
      Object.defineProperty(prototype, name, Public()(prototype, name, descriptor));
    } catch (error) {
      // @Public is refused where the hook has a rule of its own, and that rule is meant.
      if (!(error instanceof ConfigurationError)) throw error;
    }
  }
}

/** Throws if any handler of these classes has neither a rule nor `@Public`. */
export function assertHandlersSecured(types: readonly Type[]): void {
  const open = types.flatMap((type) =>
    new MetadataScanner().getAllMethodNames(type.prototype as object).flatMap((name) => {
      const method = methodOf(type, name);
      if (!method || !isHandler(method) || hasAuthorize(type, method)) return [];
      const rules = rulesOf(type, name);
      return rules.public || rules.checks.length > 0 ? [] : `${type.name}.${name}`;
    }),
  );
  if (open.length === 0) return;
  const fix = 'Give each @Authorize, another rule, or @Public().';
  throw new ConfigurationError(
    'StreamAuthzModule assertSecured',
    `unguarded handlers: ${open.join(', ')}`,
    fix,
  );
}
