import {
  Module,
  type DynamicModule,
  type InjectionToken,
  type ModuleMetadata,
  type Type,
} from '@nestjs/common';
import {
  APP_INTERCEPTOR,
  ApplicationConfig,
  DiscoveryModule,
  DiscoveryService,
} from '@nestjs/core';
import { ConfigurationError } from '../../index.js';
import { Application } from './application.js';
import {
  AUTHENTICATOR,
  authenticatorOf,
  type Authenticate,
  type Authenticator,
} from './authenticator.js';
import { waitForConnectionCheck } from './connections.js';
import { ScopeInterceptor } from './interceptor.js';
import { prepare } from './preparation.js';
import { refuseSkippedHandler } from './skipped-handlers.js';
import { exemptionsOf } from './startup-checks.js';

interface StreamAuthzOptions<Providers extends unknown[]> extends Pick<ModuleMetadata, 'imports'> {
  /** Says who is calling. It gets the providers named in `inject` after the context. */
  authenticate: Authenticate<Providers>;
  inject?: InjectionToken[];
  /**
   * By default the application does not start if a handler has neither a rule nor `@Public`. `except`
   * exempts classes that you cannot decorate, and `false` exempts all.
   */
  assertSecured?: boolean | 'all' | { except: readonly Type[] };
}

/**
 * Puts the caller in scope for HTTP, SSE, GraphQL, gateways and microservices, and maps errors to
 * each.
 *
 * @example
 * ```ts
 * import { StreamAuthzModule } from 'stream-authz/nestjs';
 *
 * const imports = [StreamAuthzModule.forRoot({ authenticate: userOf })];
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- the form of every Nest module
export class StreamAuthzModule {
  static {
    Module({})(this);
  }

  /** Import the result once, in the root module. */
  static forRoot<Providers extends unknown[] = []>(
    options: StreamAuthzOptions<Providers>,
  ): DynamicModule {
    const { authenticate, inject = [], imports = [], assertSecured = true, ...unknown } = options;
    if (typeof (authenticate as unknown) !== 'function' || Object.keys(unknown).length > 0) {
      const fix =
        'Pass a function as authenticate. The other options are inject, imports and assertSecured.';
      throw new ConfigurationError(
        'StreamAuthzModule.forRoot',
        `the options ${Object.keys(options).join(', ')}`,
        fix,
      );
    }
    const isExempt = exemptionsOf(assertSecured);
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
            authenticatorOf(async (context) => {
              await waitForConnectionCheck(context);
              return authenticate(context, ...providers);
            }),
        },
        {
          provide: APP_INTERCEPTOR,
          inject: [AUTHENTICATOR],
          useFactory: (authenticator: Authenticator) => new ScopeInterceptor(authenticator),
        },
        {
          provide: Symbol('stream-authz preparation'),
          inject: [DiscoveryService, AUTHENTICATOR, ApplicationConfig],
          useFactory: (
            discovery: DiscoveryService,
            authenticator: Authenticator,
            config: ApplicationConfig,
          ) => {
            // Nest adds each APP_INTERCEPTOR later, so this one is outside them all.
            config.addGlobalInterceptor(refuseSkippedHandler);
            return prepare(new Application(discovery, authenticator), isExempt);
          },
        },
      ],
    };
  }
}
