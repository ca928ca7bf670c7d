const PREFIX = 'ROLE_';

/** The authority behind a role, named with or without its prefix. */
export function roleAuthority(role: string): string {
  return role.startsWith(PREFIX) ? role : PREFIX + role;
}

/** A role's name without its prefix. */
export function bareRole(role: string): string {
  return roleAuthority(role).slice(PREFIX.length);
}
