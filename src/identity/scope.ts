import { ambient, inAmbient } from '../foundation/ambient.js';
import {
  anonymous,
  internalsOf,
  markAsAuthentication,
  SNAPSHOT_FIELDS,
  type Authentication,
} from './authentication.js';

/**
 * Who is in scope. `undefined` means nobody. Unlike `anonymous`, nobody never conflicts with a
 * stream's owner.
 */
export type Scope = Authentication | undefined;

/** Who is in scope now. */
export function currentScope(): Scope {
  return ambient().scope as Scope;
}

/** Calls `fn` with exactly this scope, which may be nobody. */
export function inScope<R>(scope: Scope, fn: () => R): R;
export function inScope<R, A>(scope: Scope, fn: (argument: A) => R, argument: A): R;
export function inScope<R, A>(scope: Scope, fn: (argument?: A) => R, argument?: A): R {
  const { scope: current, connection, opening, rechecked } = ambient();
  if (current === scope) return fn(argument);
  return inAmbient({ scope, connection, opening, rechecked }, fn, argument);
}

// With the user as its prototype, V8 would give each scope and each user a hidden class of its own.
const SCOPE = Object.defineProperties({}, SNAPSHOT_FIELDS);

/**
 * A scope that is judged as `user` is, and whose streams end when `signal` aborts. With a `group`,
 * its questions are coalesced only with those of the same group.
 */
export function scopeOf(
  user: Authentication,
  signal: AbortSignal | undefined,
  group?: object,
): Authentication {
  if (!signal && !group) return user;
  return markAsAuthentication(Object.create(SCOPE) as Authentication, {
    ...internalsOf(user),
    signal,
    user,
    group,
  });
}

/**
 * Questions share a coalesced call only if this gives the same object for both, and never if it
 * gives undefined. Different visitors may all be the one object `anonymous`, so each `runWith` of a
 * visitor has its own group.
 */
export function groupOf(scope: Scope): object | undefined {
  if (!scope) return undefined;
  const { group, user = scope } = internalsOf(scope);
  return group ?? (user.level === 'anonymous' ? undefined : user);
}

/** The signal that ends a scope's streams. */
export function signalOf(scope: Scope): AbortSignal | undefined {
  return scope && internalsOf(scope).signal;
}

/** The authentication that the program gave for this scope, without what `scopeOf` added. */
export function authenticationOf(scope: Scope): Scope {
  return scope && (internalsOf(scope).user ?? scope);
}

/**
 * The identity in scope, or `anonymous`.
 *
 * @example
 * ```ts
 * import { currentAuthentication } from 'stream-authz';
 *
 * const { name } = currentAuthentication();
 * ```
 */
export function currentAuthentication(): Authentication {
  return authenticationOf(currentScope()) ?? anonymous;
}
