const PREFIX = 'ROLE_';

/** The authority for a role: both `ADMIN` and `ROLE_ADMIN` give `ROLE_ADMIN`. */
export function roleAuthority(role: string): string {
  return role.startsWith(PREFIX) ? role : PREFIX + role;
}

/** A role's name without its prefix. */
export function bareRole(role: string): string {
  return roleAuthority(role).slice(PREFIX.length);
}
