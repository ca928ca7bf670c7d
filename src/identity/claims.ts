import { isRecord, knownOptions, names, refuse, text } from '../foundation/validate.js';
import {
  createAuthentication,
  type Authentication,
  type AuthenticationOptions,
} from './authentication.js';

/** Where `authenticationFromClaims` looks, and what it passes on to `createAuthentication`. */
export interface ClaimsOptions extends Partial<
  Pick<AuthenticationOptions, 'name' | 'principal' | 'details' | 'level' | 'hierarchy'>
> {
  /** A claim's name, a dotted path, or a path as a list. Without it no roles are read. */
  rolesClaim?: string | readonly string[];
}

const WHERE = 'authenticationFromClaims';
const OPTIONS = ['rolesClaim', 'name', 'principal', 'details', 'level', 'hierarchy'];

function claimAt(claims: object, place: string | readonly string[]): unknown {
  // A namespaced claim such as https://example.com/roles has dots in its own name.
  const path =
    typeof place !== 'string'
      ? names(`${WHERE} rolesClaim`, place)
      : Object.hasOwn(claims, place)
        ? [place]
        : text(`${WHERE} rolesClaim`, place).split('.');
  return path.reduce<unknown>(
    (value, key) => (isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    claims,
  );
}

function listOf(claim: string, value: unknown): string[] {
  return value === undefined || value === null ? [] : names(`${WHERE} ${claim} claim`, value);
}

function scopesOf(claims: object, claim: string): string[] {
  const value = claimAt(claims, claim);
  const scopes = typeof value === 'string' ? value.split(' ').filter(Boolean) : value;
  return listOf(claim, scopes).map((scope) => `SCOPE_${scope}`);
}

/** Turns the claims of a token that you have already verified into an authentication. */
export function authenticationFromClaims(
  claims: object,
  options: ClaimsOptions = {},
): Authentication {
  if (!isRecord(claims)) refuse(`${WHERE} claims`, claims, 'Pass the verified payload.');
  knownOptions(WHERE, options, OPTIONS);
  const { rolesClaim, name, principal = claims, ...rest } = options;
  const { sub, exp } = claims;
  if (exp !== undefined && (typeof exp !== 'number' || !(exp >= 0 && exp < 1e11))) {
    refuse(`${WHERE} exp claim`, exp, 'It must be a number of seconds since 1970.');
  }
  const roles = rolesClaim === undefined ? undefined : claimAt(claims, rolesClaim);
  return createAuthentication({
    ...rest,
    name: name ?? text(`${WHERE} sub claim`, sub),
    principal,
    // A lone string is one role: splitting "Not ADMIN" would grant ADMIN.
    roles: listOf('roles', typeof roles === 'string' ? [roles].filter(Boolean) : roles),
    authorities: [...scopesOf(claims, 'scope'), ...scopesOf(claims, 'scp')],
    expiresAt: exp === undefined ? undefined : new Date(exp * 1000),
  });
}
