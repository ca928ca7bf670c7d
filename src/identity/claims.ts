import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import {
  duration,
  isRecord,
  knownOptions,
  names,
  throwConfigError,
  text,
} from '../foundation/validate.js';
import {
  createAuthentication,
  withAuthorities,
  type Authentication,
  type AuthenticationOptions,
} from './authentication.js';
import { isNotInFuture } from './factors.js';
import { isSeconds } from './time-unit.js';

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

function pathOf(claims: object, option: string, place: string | readonly string[]): string[] {
  if (typeof place !== 'string') return names(`${WHERE} ${option}`, place);
  // A namespaced claim such as https://example.com/roles has dots in its own name.
  const isOneName = Object.hasOwn(claims, place) || isElsewhere(claims, place);
  return isOneName ? [place] : text(`${WHERE} ${option}`, place).split('.');
}

function claimAt(claims: object, ...path: string[]): unknown {
  return path.reduce<unknown>(
    (value, key) => (isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    claims,
  );
}

/**
 * Whether the token lacks this claim, and says that it has to be fetched (OpenID Connect Core,
 * 5.6.2).
 */
function isElsewhere(claims: object, claim: string): boolean {
  if ((claimAt(claims, claim) ?? undefined) !== undefined) return false;
  const hasGroups = claim === 'groups' && String(claimAt(claims, 'hasgroups')) === 'true';
  return hasGroups || claimAt(claims, '_claim_names', claim) !== undefined;
}

function listOf(claim: string, value: unknown, separator: string | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (typeof value !== 'string') return names(`${WHERE} ${claim} claim`, value);
  // With no separator it is one name: splitting "Not ADMIN" would grant ADMIN.
  const parts =
    separator === undefined ? [value] : value.split(separator).map((part) => part.trim());
  return names(`${WHERE} ${claim} claim`, parts.filter(Boolean));
}

/**
 * The names that an object grants. For `{ admin: true, editor: { ... }, owner: false }`: admin and
 * editor.
 */
function keysOf(claim: string, value: Record<string, unknown>): string[] {
  return Object.entries(value).flatMap(([key, held]) => {
    if (
      held === false ||
      held === null ||
      held === undefined ||
      (Array.isArray(held) && held.length === 0)
    )
      return [];
    // An object with a `roles` list, as Keycloak sends, means that the path stops short of that
    // list.
    const holdsRoles = Array.isArray(key === 'roles' ? held : (held as { roles?: unknown }).roles);
    if (held === true || (typeof held === 'object' && !holdsRoles)) return [key];
    const fix = 'Is the path one step short? Each key must hold true, false or an object.';
    return throwConfigError(`a value in the ${WHERE} ${claim} claim`, held, fix);
  });
}

function namesIn(claims: object, kind: 'roles' | 'authorities', options: ClaimsOptions): string[] {
  const place = options[`${kind}Claim`];
  if (place === undefined) return [];
  const path = pathOf(claims, `${kind}Claim`, place);
  const [claim = ''] = path;
  // Treating the missing claim as an empty list would let not(hasRole(...)) grant.
  if (isElsewhere(claims, claim)) {
    throw new ConfigurationError(
      `${WHERE} ${kind}Claim`,
      `a token that says, by _claim_names or hasgroups, that its "${claim}" claim is elsewhere`,
      `Fetch the whole claim from the issuer, and pass { ...claims, "${claim}": fetched }.`,
    );
  }
  const value = claimAt(claims, ...path);
  if (isRecord(value) && !(Symbol.iterator in value))
    return listOf(kind, keysOf(kind, value), undefined);
  // RFC 9068 takes SCIM's form, in which each item is an object that has the name as its `value`.
  const nameOf = (item: unknown): unknown => (isRecord(item) && claimAt(item, 'value')) || item;
  return listOf(kind, Array.isArray(value) ? value.map(nameOf) : value, options.separator);
}

function scopesOf(claims: object, claim: string): string[] {
  return listOf(claim, claimAt(claims, claim), ' ').map((scope) => `SCOPE_${scope}`);
}

function subjectOf(sub: unknown): string {
  if (typeof sub === 'bigint' || Number.isSafeInteger(sub)) return String(sub);
  if (typeof sub !== 'number') return text(`${WHERE} sub claim`, sub);
  throw new ConfigurationError(
    `${WHERE} sub claim`,
    'a number that is not a safe integer',
    'It may have lost digits, and so name another user. Have the issuer send a string, or pass name.',
  );
}

/**
 * Reads factors from `amr` and `acr`. Issuers fill these claims in many ways, so a value that is
 * not understood is ignored.
 */
function factorsOf({ acr, amr, auth_time }: Record<string, unknown>): Authentication['factors'] {
  const held = new Map<string, number | true>();
  for (const item of [amr, typeof acr === 'string' ? acr : []].flat<unknown[]>()) {
    // Supabase gives each method a time of its own.
    const [name, seconds] = isRecord(item) ? [item.method, item.timestamp] : [item, auth_time];
    if (typeof name !== 'string' || !name.trim()) continue;
    const known = held.get(name) ?? true;
    if (isSeconds(seconds) && isNotInFuture(seconds * 1000)) {
      const time = Math.min(Math.floor(seconds * 1000), now());
      held.set(name, known === true ? time : Math.max(known, time));
    } else held.set(name, known);
  }
  return held.size > 0 ? Object.freeze(Object.fromEntries(held)) : undefined;
}

/**
 * Turns the claims of a token that you have already verified into an authentication.
 *
 * @example
 * ```ts
 * import { authenticationFromClaims } from 'stream-authz';
 *
 * const ann = authenticationFromClaims({ sub: 'ann', roles: ['USER'] }, { rolesClaim: 'roles' });
 * ```
 */
export function authenticationFromClaims(
  claims: object,
  options: ClaimsOptions = {},
): Authentication {
  if (!isRecord(claims)) throwConfigError(`${WHERE} claims`, claims, 'Pass the verified payload.');
  knownOptions(WHERE, options, OPTIONS);
  const { name, principal = claims, details, level, hierarchy, separator } = options;
  if (separator !== undefined && (typeof separator !== 'string' || separator === '')) {
    throwConfigError(`${WHERE} separator`, separator, "Use a string such as ',' or ' '.");
  }
  const tolerance = duration(`${WHERE} clockToleranceMs`, options.clockToleranceMs ?? 0, 0);
  const { sub, exp } = claims;
  if (exp !== undefined && !isSeconds(exp)) {
    throwConfigError(`${WHERE} exp claim`, exp, 'It must be a number of seconds since 1970.');
  }
  const made = createAuthentication({
    name: name ?? subjectOf(sub),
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
    factors: options.factors ?? undefined,
  });
  // The unit of a token's times is known, so they skip createAuthentication's test for seconds.
  const factors = made.factors ?? factorsOf(claims);
  const expiresAt = exp === undefined ? undefined : Math.floor(exp * 1000 + tolerance);
  return withAuthorities({ ...made, expiresAt, ...(factors && { factors }) }, made.authorities, {
    claims,
  });
}
