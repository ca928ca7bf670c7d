import type { ExecutionContext, Type } from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { ConfigurationError } from '../../index.js';
import type { Authenticator } from './authenticator.js';
import type { RuleGuard } from './authorize.js';
import { methodOf } from './handlers.js';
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

  /** Whether every GraphQL module has been told to run guards on field resolvers. */
  runsFieldGuards(): boolean {
    const all = this.graphqlOptions();
    return all.length > 0 && all.every((each) => each?.fieldResolverEnhancers?.includes('guards'));
  }

  /** Whether a GraphQL schema is known to be generated from decorators. */
  isCodeFirst(): boolean {
    return this.graphqlOptions().some((each) => each?.autoSchemaFile);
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

  private graphqlOptions(): (
    { fieldResolverEnhancers?: string[]; autoSchemaFile?: unknown } | undefined
  )[] {
    const found = this.discovery.getProviders().filter(({ token }) => token === 'GqlModuleOptions');
    return found.map(({ instance }) => instance as object | undefined);
  }

  private find(type: object): RuleGuard | undefined {
    const modules = new Set(this.discovery.getProviders().map(({ host }) => host));
    const built = [...modules].map((module) => module?.injectables.get(type as Type)).find(Boolean);
    if (!built?.isDependencyTreeStatic()) return undefined;
    this.guards.set(type, built.instance as RuleGuard);
    return built.instance as RuleGuard;
  }
}
