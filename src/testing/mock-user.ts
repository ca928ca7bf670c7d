import {
  createAuthentication,
  isAuthentication,
  type Authentication,
  type AuthenticationOptions,
} from '../identity/authentication.js';
import { runWith } from '../identity/run-with.js';

/** A name, or any of `createAuthentication`'s options. */
type MockUser = string | Partial<AuthenticationOptions>;

/**
 * A user for tests: named `user`, with role `USER` unless roles or authorities are given.
 *
 * @example
 * ```ts
 * import { mockUser } from 'stream-authz/testing';
 *
 * const root = mockUser({ name: 'root', roles: ['ADMIN'] });
 * ```
 */
export function mockUser(user: MockUser = {}): Authentication {
  const options = typeof user === 'string' ? { name: user } : user;
  const roles = options.roles ?? (options.authorities ? [] : ['USER']);
  return createAuthentication({ ...options, name: options.name ?? 'user', roles });
}

/**
 * Calls `fn` as this user.
 *
 * @example
 * ```ts
 * import { withMockUser } from 'stream-authz/testing';
 *
 * const visible = withMockUser('ann', () => documents.list());
 * ```
 */
export function withMockUser<R>(user: Authentication | MockUser, fn: () => R): R {
  return runWith(isAuthentication(user) ? user : mockUser(user), fn);
}
