import { now } from '../foundation/clock.js';
import { duration, isRecord, knownOptions, names, refuse, text } from '../foundation/validate.js';
import {
  createAuthentication,
  withAuthorities,
  type Authentication,
  type AuthenticationOptions,
} from './authentication.js';
import { hasPassed } from './factors.js';

/** Where `authenticationFromClaims` looks, and what it passes on to `createAuthentication`. */
export interface ClaimsOptions extends Partial<
  Pick<AuthenticationOptions, 'name' | 'principal' | 'details' | 'level' | 'factors' | 'hierarchy'>
> {
  /** A claim's name, a dotted path, or a path as a list. Without it no roles are read. */
  rolesClaim?: string | readonly string[];
  /** The same for a claim whose names become authorities as they are, such as `permissions`. */
  authoritiesClaim?: string | readonly string[];
  /** Splits those two claims where they are strings. Without it a string is one name. */
  separator?: string;
  /** How long past `exp` the authentication still counts. Default 0. */
  clockToleranceMs?: number;
}

const WHERE = 'authenticationFromClaims';
const OWN_OPTIONS = ['rolesClaim', 'authoritiesClaim', 'separator', 'clockToleranceMs'];
const OPTIONS = [...OWN_OPTIONS, 'name', 'principal', 'details', 'level', 'factors', 'hierarchy'];

function claimAt(claims: object, option: string, place: string | readonly string[]): unknown {
  // A namespaced claim such as https://example.com/roles has dots in its own name.
  const path =
    typeof place !== 'string'
      ? names(`${WHERE} ${option}`, place)
      : Object.hasOwn(claims, place)
        ? [place]
        : text(`${WHERE} ${option}`, place).split('.');
  return path.reduce<unknown>(
    (value, key) => (isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    claims,
  );
}

function listOf(claim: string, value: unknown, separator: string | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (typeof value !== 'string') return names(`${WHERE} ${claim} claim`, value);
  // With no separator it is one name: splitting "Not ADMIN" would grant ADMIN.
  const parts =
    separator === undefined ? [value] : value.split(separator).map((part) => part.trim());
  return names(`${WHERE} ${claim} claim`, parts.filter(Boolean));
}

/** The keys of `{ admin: true, editor: { ... }, owner: false }` that say yes. */
function keysOf(claim: string, value: Record<string, unknown>): string[] {
  return Object.entries(value).flatMap(([key, held]) => {
    if (
      held === false ||
      held === null ||
      held === undefined ||
      (Array.isArray(held) && held.length === 0)
    )
      return [];
    // Keycloak's objects hold the list that was meant.
    const holdsRoles = Array.isArray(key === 'roles' ? held : (held as { roles?: unknown }).roles);
    if (held === true || (typeof held === 'object' && !holdsRoles)) return [key];
    const fix = 'Is the path one step short? Each key must hold true, false or an object.';
    return refuse(`a value in the ${WHERE} ${claim} claim`, held, fix);
  });
}

function namesIn(claims: object, kind: 'roles' | 'authorities', options: ClaimsOptions): string[] {
  const place = options[`${kind}Claim`];
  const value = place === undefined ? undefined : claimAt(claims, `${kind}Claim`, place);
  const keyed = isRecord(value) && !(Symbol.iterator in value);
  return listOf(kind, keyed ? keysOf(kind, value) : value, options.separator);
}

function scopesOf(claims: object, claim: string): string[] {
  return listOf(claim, claimAt(claims, claim, claim), ' ').map((scope) => `SCOPE_${scope}`);
}

function isSeconds(time: unknown): time is number {
  return typeof time === 'number' && time >= 0 && time < 1e11;
}

/** Issuers put all sorts in these two claims, so what makes no sense counts for nothing. */
function factorsOf({ amr, auth_time: time }: Record<string, unknown>): ClaimsOptions['factors'] {
  const timeOf = (seconds: unknown): Date | true =>
    isSeconds(seconds) && hasPassed(seconds * 1000) && (seconds > 1e8 || now() < 1e11)
      ? new Date(seconds * 1000)
      : true;
  const held = [amr].flat().flatMap((item: unknown) => {
    // Supabase gives each method a time of its own.
    const [name, seconds] = isRecord(item) ? [item.method, item.timestamp] : [item, time];
    return typeof name === 'string' && name.trim() ? [[name, timeOf(seconds)] as const] : [];
  });
  return held.length > 0 ? Object.fromEntries(held) : undefined;
}

/** Turns the claims of a token that you have already verified into an authentication. */
export function authenticationFromClaims(
  claims: object,
  options: ClaimsOptions = {},
): Authentication {
  if (!isRecord(claims)) refuse(`${WHERE} claims`, claims, 'Pass the verified payload.');
  knownOptions(WHERE, options, OPTIONS);
  const { name, principal = claims, details, level, hierarchy, separator } = options;
  if (separator !== undefined && (typeof separator !== 'string' || separator === '')) {
    refuse(`${WHERE} separator`, separator, "Use a string such as ',' or ' '.");
  }
  const tolerance = duration(`${WHERE} clockToleranceMs`, options.clockToleranceMs ?? 0, 0);
  const { sub, exp } = claims;
  if (exp !== undefined && !isSeconds(exp)) {
    refuse(`${WHERE} exp claim`, exp, 'It must be a number of seconds since 1970.');
  }
  const made = createAuthentication({
    name: name ?? text(`${WHERE} sub claim`, sub),
    principal,
    details,
    level,
    hierarchy,
    roles: namesIn(claims, 'roles', options),
    authorities: [
      ...scopesOf(claims, 'scope'),
      ...scopesOf(claims, 'scp'),
      ...namesIn(claims, 'authorities', options),
    ],
    factors: options.factors ?? factorsOf(claims),
    expiresAt: exp === undefined ? undefined : new Date(exp * 1000 + tolerance),
  });
  return withAuthorities(made, made.authorities, { claims });
}
