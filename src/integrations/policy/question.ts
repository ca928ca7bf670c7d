import type { Authentication } from '../../index.js';
import type { EngineOptions, Entity } from './options.js';

/** Data that survives JSON unchanged. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** An entity that is safe to send. */
export interface Party {
  readonly type: string;
  readonly id: string;
  readonly attributes: Record<string, Json>;
}

/** One validated question. */
export interface Question {
  readonly user: Party & { readonly roles: string[] };
  readonly resource: Party;
  readonly context: Record<string, Json> | undefined;
}

/** What an engine takes as a type and as an id. Anything else could fail the call or change its meaning. */
export interface Naming {
  readonly name: string;
  readonly types: RegExp;
  readonly ids: RegExp;
}

/** Drops `undefined`, which clients choke on, and refuses what JSON would blank in silence. */
export function toJson(value: object): Record<string, Json> {
  const text = JSON.stringify(value, (_, item: unknown) => {
    if (item instanceof Set) return [...(item as Set<unknown>)];
    if (
      item instanceof Map ||
      item instanceof Promise ||
      (typeof item === 'number' && !Number.isFinite(item))
    ) {
      throw new TypeError(
        'Attributes and context must be plain data: no Map, Promise, NaN or Infinity.',
      );
    }
    return item;
  });
  return JSON.parse(text) as Record<string, Json>;
}

/** Validates a user or a resource for one engine. */
export function partyOf(
  { name, types, ids }: Naming,
  what: string,
  { type, id, attributes }: Entity,
): Party {
  const text = typeof id === 'bigint' || Number.isSafeInteger(id) ? String(id) : id;
  // Encoding would turn a lone surrogate into U+FFFD, and so into another id.
  if (typeof text !== 'string' || !ids.test(text) || /\p{Cs}/u.test(text)) {
    throw new TypeError(
      `The ${what}'s id is not valid for ${name}: it must match ${String(ids)}. Encode it.`,
    );
  }
  if (typeof type !== 'string' || !types.test(type)) {
    throw new TypeError(
      `The ${what}'s type is not valid for ${name}: it must match ${String(types)}.`,
    );
  }
  return { type, id: text, attributes: attributes ? toJson(attributes) : {} };
}

/** The user behind an authentication, as the engine knows it. */
export function userOf<T>(
  engine: Naming,
  options: EngineOptions<T>,
  authentication: Authentication,
): Question['user'] {
  const roles = authentication.authorities.flatMap((name) => /^ROLE_(.+)/s.exec(name)?.[1] ?? []);
  const user = { type: 'user', id: authentication.name, roles, ...options.user?.(authentication) };
  return { ...partyOf(engine, 'user', user), roles: [...new Set(user.roles)] };
}

/** Cerbos fails a whole call over a user with no roles, so such a user gets one that no policy names. */
export function cerbosRoles({ roles }: Question['user']): string[] {
  return roles.length > 0 ? roles : ['stream-authz:no-role'];
}
