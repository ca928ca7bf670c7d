import {
  Module,
  type DynamicModule,
  type InjectionToken,
  type ModuleMetadata,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { APP_INTERCEPTOR, DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { ConfigurationError } from '../../index.js';
import {
  AUTHENTICATOR,
  authenticatorOf,
  type Authenticate,
  type Authenticator,
} from './authenticator.js';
import { assertHandlersSecured, attachInterceptor, exemptHooks, isGateway } from './discovered.js';
import { ScopeInterceptor } from './interceptor.js';

interface StreamAuthzOptions<Providers extends unknown[]> extends Pick<ModuleMetadata, 'imports'> {
  /** Says who is calling. It gets the providers named in `inject` after the context. */
  authenticate: Authenticate<Providers>;
  inject?: InjectionToken[];
  /** Refuse to start if a handler has neither a rule nor `@Public`. */
  assertSecured?: boolean;
}

type Found = ReturnType<DiscoveryService['getProviders']>;

function classesOf(found: Found): Type[] {
  const types = found.flatMap(({ metatype, instance }): unknown[] => [
    metatype,
    (instance as object | undefined)?.constructor,
  ]);
  return [...new Set(types)].filter(
    (type): type is Type => typeof type === 'function' && type.prototype !== undefined,
  );
}

/** Runs while the application is created, which is before Nest binds any handler or calls any hook. */
function prepare(
  discovery: DiscoveryService,
  authenticator: Authenticator,
  strict: boolean,
): OnModuleInit {
  const exemptAll = (): void => {
    classesOf([...discovery.getControllers(), ...discovery.getProviders()]).forEach(exemptHooks);
  };
  const exposed = [
    ...classesOf(discovery.getControllers()),
    ...classesOf(discovery.getProviders()).filter(isGateway),
  ];
  for (const type of exposed) attachInterceptor(type, new ScopeInterceptor(authenticator));
  exemptAll();
  if (strict) assertHandlersSecured(exposed);
  // Again later, for the classes that factories have returned by then.
  return { onModuleInit: exemptAll };
}

/** Puts the caller in scope for HTTP, SSE, gateways and microservices, and maps errors to each. */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- the form of every Nest module
export class StreamAuthzModule {
  /** Import the result once, in the root module. */
  static forRoot<Providers extends unknown[] = []>(
    options: StreamAuthzOptions<Providers>,
  ): DynamicModule {
    const { authenticate, inject = [], imports = [], assertSecured = false, ...unknown } = options;
    if (typeof (authenticate as unknown) !== 'function' || Object.keys(unknown).length > 0) {
      const fix =
        'Pass a function as authenticate. The other options are inject, imports and assertSecured.';
      throw new ConfigurationError(
        'StreamAuthzModule.forRoot',
        `the options ${Object.keys(options).join(', ')}`,
        fix,
      );
    }
    return {
      module: StreamAuthzModule,
      global: true,
      imports: [DiscoveryModule, ...imports],
      exports: [AUTHENTICATOR],
      providers: [
        {
          provide: AUTHENTICATOR,
          inject,
          useFactory: (...providers: Providers) =>
            authenticatorOf((context) => authenticate(context, ...providers)),
        },
        {
          provide: APP_INTERCEPTOR,
          inject: [AUTHENTICATOR],
          useFactory: (authenticator: Authenticator) => new ScopeInterceptor(authenticator),
        },
        {
          provide: Symbol('stream-authz preparation'),
          inject: [DiscoveryService, AUTHENTICATOR],
          useFactory: (discovery: DiscoveryService, authenticator: Authenticator) =>
            prepare(discovery, authenticator, assertSecured),
        },
      ],
    };
  }
}
Module({})(StreamAuthzModule);
