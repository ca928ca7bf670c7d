import type { ExecutionContext, Type } from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { ConfigurationError } from '../../index.js';
import { isObject } from '../../internals.js';
import type { Authenticator } from './authenticator.js';
import type { RuleGuard } from './authorize.js';
import { handlersOf, isGateway, isResolver, methodOf, type Handler } from './handlers.js';
import { rethrowFor } from './transport-errors.js';

type Found = ReturnType<DiscoveryService['getProviders']>;

function classesIn(found: Found): Type[] {
  const types = found.flatMap(({ metatype, instance }): unknown[] => [
    metatype,
    (instance as object | undefined)?.constructor,
  ]);
  return [...new Set(types)].filter(
    (type): type is Type => typeof type === 'function' && type.prototype !== undefined,
  );
}

/** The parts of one Nest application that this module uses. */
export class Application {
  private readonly guards = new Map<object, RuleGuard>();

  constructor(
    private readonly discovery: DiscoveryService,
    readonly authenticator: Authenticator,
  ) {}

  get controllers(): Type[] {
    return classesIn(this.discovery.getControllers());
  }

  get providers(): Type[] {
    return classesIn(this.discovery.getProviders());
  }

  /** Every method that Nest calls for a client. */
  get handlers(): Handler[] {
    const exposed = [...this.controllers, ...this.providers.filter(isGateway)];
    return [
      ...exposed.flatMap(handlersOf).filter((handler) => !isResolver(handler)),
      ...this.providers.flatMap(handlersOf).filter(isResolver),
    ];
  }

  /** The guards that Nest has found. It misses those of a factory's class, and then skips them. */
  get knownGuards(): Set<unknown> {
    return new Set(this.injectables.map(([token]) => token));
  }

  private get injectables() {
    const modules = new Set(this.discovery.getProviders().map(({ host }) => host));
    return [...modules].flatMap((module) => [...(module?.injectables ?? [])]);
  }

  /** The controllers and providers that have been made so far. */
  get instances(): object[] {
    const found = [...this.discovery.getControllers(), ...this.discovery.getProviders()];
    return found.map(({ instance }): unknown => instance).filter(isObject);
  }

  /** Whether every GraphQL module has been told to run guards on field resolvers. */
  runsFieldGuards(): boolean {
    const all = this.discovery
      .getProviders()
      .filter(({ token }) => token === 'GqlModuleOptions')
      .map(({ instance }) => instance as { fieldResolverEnhancers?: string[] } | undefined);
    return all.length > 0 && all.every((each) => each?.fieldResolverEnhancers?.includes('guards'));
  }

  /**
   * Makes an `ExecutionContext` where Nest makes none: for a connection, or in a field middleware.
   */
  contextOf(transport: string, type: Type, name: string, args: unknown[]): ExecutionContext {
    const context = new ExecutionContextHost(args, type, methodOf(type, name));
    context.setType(transport);
    return context;
  }

  /** Runs `@Authorize` guards where Nest does not. */
  async check(guards: readonly object[], context: ExecutionContext, call?: object): Promise<void> {
    for (const each of guards) {
      const guard = this.guards.get(each) ?? this.find(each);
      if (guard) await guard.check(context, call);
      else {
        const site = `@Authorize on ${context.getClass().name}.${context.getHandler().name}`;
        const fix =
          'Register the class as a plain provider, and inject only singletons into its rule. ' +
          "For a field resolver, fieldResolverEnhancers: ['guards'] does too.";
        await rethrowFor(
          context,
          new ConfigurationError(site, 'a rule that Nest has not built', fix),
        );
      }
    }
  }

  private find(type: object): RuleGuard | undefined {
    const [, built] = this.injectables.find(([token]) => token === type) ?? [];
    if (!built?.isDependencyTreeStatic()) return undefined;
    this.guards.set(type, built.instance as RuleGuard);
    return built.instance as RuleGuard;
  }
}
