import {
  Module,
  type DynamicModule,
  type InjectionToken,
  type ModuleMetadata,
  type Type,
} from '@nestjs/common';
import {
  ApplicationConfig,
  DiscoveryModule,
  DiscoveryService,
  HttpAdapterHost,
} from '@nestjs/core';
import { callable, knownOptions } from '../../internals.js';
import { Application } from './application.js';
import {
  AUTHENTICATOR,
  authenticatorOf,
  type Authenticate,
  type Authenticator,
} from './authenticator.js';
import { afterConnectionCheck } from './connections.js';
import { ScopeInterceptor } from './interceptor.js';
import { prepare } from './preparation.js';
import { RefusalFilter } from './refusal-filter.js';
import { exemptionsOf } from './startup-checks.js';

interface StreamAuthzOptions<Providers extends unknown[]> extends Pick<ModuleMetadata, 'imports'> {
  /** Says who is calling. It gets the providers named in `inject` after the context. */
  authenticate: Authenticate<Providers>;
  inject?: InjectionToken[];
  /**
   * By default the application does not start if a handler has neither a rule nor `@Public`. `except`
   * exempts classes that you cannot decorate, and `false` exempts all.
   */
  assertSecured?: boolean | { except: readonly Type[] };
}

/**
 * Puts the caller in scope for HTTP, SSE, GraphQL, gateways and microservices,
 * and maps errors to each.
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
    const where = 'StreamAuthzModule.forRoot';
    knownOptions(where, options, ['authenticate', 'inject', 'imports', 'assertSecured']);
    const { inject = [], imports = [], assertSecured = true } = options;
    const authenticate = callable(`${where} authenticate`, options.authenticate);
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
            authenticatorOf((context) =>
              afterConnectionCheck(context, () => authenticate(context, ...providers)),
            ),
        },
        {
          provide: Symbol('stream-authz preparation'),
          inject: [DiscoveryService, AUTHENTICATOR, ApplicationConfig, HttpAdapterHost],
          useFactory: (
            discovery: DiscoveryService,
            authenticator: Authenticator,
            config: ApplicationConfig,
            adapterHost: HttpAdapterHost,
          ) => {
            // Nest adds each APP_INTERCEPTOR later, so this one is outside them all.
            config.addGlobalInterceptor(new ScopeInterceptor(authenticator));
            // Nest tries the first filter last, so the program's own filters come before this one.
            const filter = new RefusalFilter(adapterHost);
            config.addGlobalFilter(filter);
            return prepare(new Application(discovery, authenticator), isExempt, filter);
          },
        },
      ],
    };
  }
}
