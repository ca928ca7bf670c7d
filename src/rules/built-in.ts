import { ConfigurationError } from '../foundation/errors.js';
import { names } from '../foundation/validate.js';
import { internalsOf, type Authentication } from '../identity/authentication.js';
import { bareRole, roleAuthority } from '../identity/role.js';
import { DENIED, GRANTED } from './verdict.js';
import { buildRule, type UniversalRule, type RuleNode } from './rule.js';

function identityRule(
  facts: Omit<RuleNode, 'bind'>,
  test: (authentication: Authentication) => boolean,
): UniversalRule {
  return buildRule({
    ...facts,
    bind: (evaluation) => () => (test(evaluation.authentication) ? GRANTED : DENIED),
  });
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
  return identityRule(facts, (authentication) => {
    const internals = internalsOf(authentication);
    for (const authority of wanted) if (internals.holds(authority) !== every) return !every;
    return every;
  });
}

/** Grants everything. */
export const permitAll: UniversalRule = identityRule({ description: 'permitAll' }, () => true);

/** Denies everything. */
export const denyAll: UniversalRule = identityRule({ description: 'denyAll' }, () => false);

/** Grants anyone who is not anonymous. */
export function isAuthenticated(): UniversalRule {
  return identityRule({ description: 'isAuthenticated()' }, ({ level }) => level !== 'anonymous');
}

/** Grants a user who is neither anonymous nor merely remembered. */
export function isFullyAuthenticated(): UniversalRule {
  return identityRule({ description: 'isFullyAuthenticated()' }, ({ level }) => level === 'full');
}

/** Grants a remembered user only. */
export function isRememberMe(): UniversalRule {
  return identityRule({ description: 'isRememberMe()' }, ({ level }) => level === 'remembered');
}

/** Grants an anonymous user only. */
export function isAnonymous(): UniversalRule {
  return identityRule({ description: 'isAnonymous()' }, ({ level }) => level === 'anonymous');
}

/** Grants a user with this role. The `ROLE_` prefix is optional. */
export function hasRole(...role: [role: string]): UniversalRule {
  return holding('hasRole', 'roles', 'one', role);
}

/** Grants a user with at least one of these roles. */
export function hasAnyRole(...roles: string[]): UniversalRule {
  return holding('hasAnyRole', 'roles', 'some', roles);
}

/** Grants a user with all of these roles. */
export function hasAllRoles(...roles: string[]): UniversalRule {
  return holding('hasAllRoles', 'roles', 'every', roles);
}

/** Grants a user with exactly this authority. */
export function hasAuthority(...authority: [authority: string]): UniversalRule {
  return holding('hasAuthority', 'authorities', 'one', authority);
}

/** Grants a user with at least one of these authorities. */
export function hasAnyAuthority(...authorities: string[]): UniversalRule {
  return holding('hasAnyAuthority', 'authorities', 'some', authorities);
}

/** Grants a user with all of these authorities. */
export function hasAllAuthorities(...authorities: string[]): UniversalRule {
  return holding('hasAllAuthorities', 'authorities', 'every', authorities);
}
