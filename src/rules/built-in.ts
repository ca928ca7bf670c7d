import { denied, DENIED, GRANTED, type Verdict } from '../core/verdict.js';
import { ConfigurationError } from '../foundation/errors.js';
import { names } from '../foundation/validate.js';
import type { Authentication, Internals } from '../identity/authentication.js';
import { missingFactors, scopesAmong } from '../identity/missing-factors.js';
import { bareRole, roleAuthority } from '../identity/role.js';
import { buildRule, type NodeParts, type UniversalRule } from './rule.js';

const alwaysGranted = (): Verdict => GRANTED;

function userRule(
  facts: Omit<NodeParts, 'open'>,
  test: (user: Internals) => boolean,
  denial = DENIED,
): UniversalRule {
  const alwaysDenied = (): Verdict => denial;
  return buildRule({
    ...facts,
    userOnly: true,
    open({ owner }) {
      if (owner.life) return () => (test(owner) ? GRANTED : denial);
      // This user cannot change, so one answer holds for the whole stream.
      return test(owner) ? alwaysGranted : alwaysDenied;
    },
  });
}

function levelRule(name: string, ...levels: Authentication['level'][]): UniversalRule {
  return userRule({ description: `${name}()` }, (user) => levels.includes(user.snapshot().level));
}

function holding(
  rule: string,
  kind: 'roles' | 'authorities',
  amount: 'one' | 'some' | 'every',
  given: readonly string[],
): UniversalRule {
  const named = names(`${rule} ${kind}`, given);
  if (named.length === 0) throw new ConfigurationError(rule, 'an empty list', 'Name at least one.');
  if (amount === 'one' && named.length > 1) {
    throw new ConfigurationError(rule, `${named.length} names`, 'Use the hasAny or hasAll form.');
  }
  const wanted = kind === 'roles' ? named.map(roleAuthority) : named;
  const description = `${rule}(${named.map((name) => `'${name}'`).join(', ')})`;
  const facts = { description, [kind]: kind === 'roles' ? named.map(bareRole) : named };
  const every = amount === 'every';
  const scopes = scopesAmong(wanted).slice(0, every ? undefined : 1);
  // A new token cannot help if an authority that is no scope is needed too.
  const tokenHelps = every ? scopes.length === wanted.length : scopes.length > 0;
  const denial = tokenHelps ? denied(undefined, missingFactors([], { scopes })) : DENIED;
  const [only] = wanted as [string];
  if (wanted.length === 1) return userRule(facts, (user) => user.holds(only), denial);
  const test = (user: Internals): boolean =>
    every ? wanted.every(user.holds) : wanted.some(user.holds);
  return userRule(facts, test, denial);
}

const MOST_REMEMBERED = 1000;

/** Remembers the rule for each name, since `can(hasRole('A'))` builds it on every call. */
function holdingOne(
  rule: string,
  kind: 'roles' | 'authorities',
): (given: [string]) => UniversalRule {
  const built = new Map<string, UniversalRule>();
  return (given) => {
    const known = (given as string[]).length === 1 ? built.get(given[0]) : undefined;
    if (known) return known;
    const made = holding(rule, kind, 'one', given);
    if (built.size < MOST_REMEMBERED) built.set(given[0], made);
    return made;
  };
}

const roleRule = holdingOne('hasRole', 'roles');
const authorityRule = holdingOne('hasAuthority', 'authorities');

/** Grants everything. */
export const permitAll: UniversalRule = userRule({ description: 'permitAll' }, () => true);

/** Denies everything. */
export const denyAll: UniversalRule = userRule({ description: 'denyAll' }, () => false);

/**
 * Grants anyone who is not anonymous.
 *
 * @example
 * ```ts
 * import { can, isAuthenticated } from 'stream-authz';
 *
 * if (await can(isAuthenticated())) show(doc);
 * ```
 */
export function isAuthenticated(): UniversalRule {
  return levelRule('isAuthenticated', 'full', 'remembered');
}

/**
 * Grants a user who is neither anonymous nor merely remembered.
 *
 * @example
 * ```ts
 * import { can, isFullyAuthenticated } from 'stream-authz';
 *
 * if (await can(isFullyAuthenticated())) show(doc);
 * ```
 */
export function isFullyAuthenticated(): UniversalRule {
  return levelRule('isFullyAuthenticated', 'full');
}

/**
 * Grants a remembered user only.
 *
 * @example
 * ```ts
 * import { can, isRememberMe } from 'stream-authz';
 *
 * if (await can(isRememberMe())) show(doc);
 * ```
 */
export function isRememberMe(): UniversalRule {
  return levelRule('isRememberMe', 'remembered');
}

/**
 * Grants an anonymous user only.
 *
 * @example
 * ```ts
 * import { can, isAnonymous } from 'stream-authz';
 *
 * if (await can(isAnonymous())) show(doc);
 * ```
 */
export function isAnonymous(): UniversalRule {
  return levelRule('isAnonymous', 'anonymous');
}

/**
 * Grants a user with this role. The `ROLE_` prefix is optional.
 *
 * @example
 * ```ts
 * import { can, hasRole } from 'stream-authz';
 *
 * if (await can(hasRole('ADMIN'))) show(doc);
 * ```
 */
export function hasRole(...role: [role: string]): UniversalRule {
  return roleRule(role);
}

/**
 * Grants a user with at least one of these roles.
 *
 * @example
 * ```ts
 * import { can, hasAnyRole } from 'stream-authz';
 *
 * if (await can(hasAnyRole('ADMIN', 'AUDITOR'))) show(doc);
 * ```
 */
export function hasAnyRole(...roles: string[]): UniversalRule {
  return holding('hasAnyRole', 'roles', 'some', roles);
}

/**
 * Grants a user with all of these roles.
 *
 * @example
 * ```ts
 * import { can, hasAllRoles } from 'stream-authz';
 *
 * if (await can(hasAllRoles('STAFF', 'HR'))) show(doc);
 * ```
 */
export function hasAllRoles(...roles: string[]): UniversalRule {
  return holding('hasAllRoles', 'roles', 'every', roles);
}

/**
 * Grants a user with exactly this authority.
 *
 * @example
 * ```ts
 * import { can, hasAuthority } from 'stream-authz';
 *
 * if (await can(hasAuthority('SCOPE_read'))) show(doc);
 * ```
 */
export function hasAuthority(...authority: [authority: string]): UniversalRule {
  return authorityRule(authority);
}

/**
 * Grants a user with at least one of these authorities.
 *
 * @example
 * ```ts
 * import { can, hasAnyAuthority } from 'stream-authz';
 *
 * if (await can(hasAnyAuthority('doc:read', 'doc:write'))) show(doc);
 * ```
 */
export function hasAnyAuthority(...authorities: string[]): UniversalRule {
  return holding('hasAnyAuthority', 'authorities', 'some', authorities);
}

/**
 * Grants a user with all of these authorities.
 *
 * @example
 * ```ts
 * import { can, hasAllAuthorities } from 'stream-authz';
 *
 * if (await can(hasAllAuthorities('doc:read', 'doc:write'))) show(doc);
 * ```
 */
export function hasAllAuthorities(...authorities: string[]): UniversalRule {
  return holding('hasAllAuthorities', 'authorities', 'every', authorities);
}
