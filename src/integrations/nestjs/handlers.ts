// Reads Nest's metadata on a class and its methods. Most of the keys belong to packages that may
// not be installed, so they are written here and not imported.
import type { Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { processWide } from '../../internals.js';

/** Nest's key for the interceptors of a handler or a class. */
export const INTERCEPTORS = '__interceptors__';

const ROOT_TYPES: unknown[] = ['Query', 'Mutation', 'Subscription'];

/** How Nest calls a method. */
type HandlerKind =
  'route' | 'sse' | 'message' | 'operation' | 'subscription' | 'field' | 'reference';

/** A method that Nest calls for a client. */
export interface Handler {
  readonly type: Type;
  readonly name: string;
  readonly kind: HandlerKind;
}

/** Whether the class is a WebSocket gateway. */
export function isGateway(type: object): boolean {
  return Reflect.hasMetadata('websockets:is_gateway', type);
}

/**
 * Whether the method is a gateway's `handleConnection`. It compares functions, since a decorator
 * may change the name.
 */
export function handlesConnections(type: { prototype: unknown }, method: object): boolean {
  return isGateway(type) && Reflect.get(type.prototype as object, 'handleConnection') === method;
}

/** Whether the handler belongs to GraphQL. */
export function isResolver({ kind }: Handler): boolean {
  return kind !== 'route' && kind !== 'sse' && kind !== 'message';
}

/** The method as it is now, which a decorator or this module may have replaced. */
export function methodOf(type: Type, name: string): ((...args: unknown[]) => unknown) | undefined {
  const method: unknown = Reflect.get(type.prototype as object, name);
  return typeof method === 'function' ? (method as () => unknown) : undefined;
}

/** A handler's method as it is now. */
export const functionOf = ({ type, name }: Handler): (() => unknown) =>
  methodOf(type, name) as () => unknown;

/** How Nest calls the method, or undefined if the method is not a handler. */
export function handlerKindOf(type: object, method: object): HandlerKind | undefined {
  const has = (key: string, target = method): boolean => Reflect.hasMetadata(key, target);
  if (has('__sse__')) return 'sse';
  if (has('path')) return 'route';
  if (has('websockets:message_mapping') || has('microservices:pattern')) return 'message';
  if (has('graphql:resolve_reference')) return 'reference';
  if (has('graphql:resolve_property')) return 'field';
  // Under @Resolver('Query'), every method is an operation.
  const decorated = has('graphql:resolver_type') ? method : type;
  const root: unknown = Reflect.getMetadata('graphql:resolver_type', decorated);
  if (
    !ROOT_TYPES.includes(root) ||
    Reflect.getMetadata('graphql:resolver_type_reference', decorated)
  ) {
    return undefined;
  }
  return root === 'Subscription' ? 'subscription' : 'operation';
}

/** The names of a class's methods, inherited ones too. */
export function scanMethods(type: Type): string[] {
  return new MetadataScanner().getAllMethodNames(type.prototype as object);
}

/** The handlers of a class. GraphQL's `__resolveType` is left out, because it returns no data. */
export function handlersOf(type: Type): Handler[] {
  return scanMethods(type).flatMap((name) => {
    const method = methodOf(type, name);
    const kind = method && name !== '__resolveType' && handlerKindOf(type, method);
    return kind ? [{ type, name, kind }] : [];
  });
}

const added = processWide('nest metadata', () => new WeakSet<object>());

/** Whether `addToMetadata` put this guard, interceptor or middleware in its list. */
export const wasAdded = (member: object): boolean => added.has(member);

/** A list in Nest's metadata. */
export function listIn(key: string, target: object): object[] {
  return (Reflect.getMetadata(key, target) ?? []) as object[];
}

/**
 * Adds to a list in Nest's metadata, in place of what was added for another
 * application in the same process.
 */
export function addToMetadata(
  key: string,
  target: object,
  member: object,
  at: 'first' | 'last',
): void {
  const others = listIn(key, target).filter((each) => !added.has(each));
  added.add(member);
  Reflect.defineMetadata(key, at === 'first' ? [member, ...others] : [...others, member], target);
}
