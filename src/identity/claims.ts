import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import {
  duration,
  isRecord,
  knownOptions,
  names,
  optional,
  throwConfigError,
  text,
} from '../foundation/validate.js';
import {
  anonymous,
  createAuthentication,
  withAuthorities,
  type Authentication,
  type AuthenticationOptions,
} from './authentication.js';
import { isNotInFuture } from './factors.js';
import { claimAt, namesIn, type RoleClaimOptions } from './role-claims.js';
import { isSeconds } from './time-unit.js';

/** Where `authenticationFromClaims` looks, and what it passes on to `createAuthentication`. */
export interface ClaimsOptions
  extends
    RoleClaimOptions,
    Partial<
      Pick<
        AuthenticationOptions,
        'name' | 'principal' | 'details' | 'level' | 'factors' | 'hierarchy'
      >
    > {
  /** How long past `exp` the authentication still counts. Default 0. */
  clockToleranceMs?: number;
}

const WHERE = 'authenticationFromClaims';
const OWN_OPTIONS = [
  'rolesClaim',
  'authoritiesClaim',
  'separator',
  'organization',
  'clockToleranceMs',
];
const OPTIONS = [...OWN_OPTIONS, 'name', 'principal', 'details', 'level', 'factors', 'hierarchy'];

/** The claims by which issuers mark the token of someone who has not signed in. */
const VISITOR_MARKS: readonly [path: string[], value: string][] = [
  [['is_anonymous'], 'true'], // Supabase
  [['role'], 'anon'], // Supabase's public key
  [['isAnonymous'], 'true'], // Better Auth
  [['firebase', 'sign_in_provider'], 'anonymous'],
  [['sts'], 'pending'], // Clerk
  [['amr'], 'unauthenticated'], // Cognito's identity pools
  [['https://hasura.io/jwt/claims', 'x-hasura-user-is-anonymous'], 'true'], // Nhost
];

function isOfVisitor(claims: object): boolean {
  return VISITOR_MARKS.some(([path, mark]) =>
    [claimAt(claims, ...path)].flat().some((value) => (value === true ? 'true' : value) === mark),
  );
}

function scopesOf(claims: object, claim: string): string[] {
  const value = claimAt(claims, claim) ?? [];
  const scopes = typeof value === 'string' ? (value.match(/\S+/g) ?? []) : value;
  return names(`${WHERE} ${claim} claim`, scopes).map((scope) => `SCOPE_${scope}`);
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
 * Turns the claims of a token that you have already verified into an authentication. Unless you
 * give a `level`, a token that its issuer marks as a visitor's is anonymous.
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
  if ((separator && typeof separator !== 'string') || separator === '') {
    throwConfigError(`${WHERE} separator`, separator, "Use a string such as ',' or ' ', or false.");
  }
  optional(text, `${WHERE} organization`, options.organization);
  const tolerance = duration(`${WHERE} clockToleranceMs`, options.clockToleranceMs ?? 0, 0);
  const { sub, exp } = claims;
  if (exp !== undefined && !isSeconds(exp)) {
    throwConfigError(`${WHERE} exp claim`, exp, 'It must be a number of seconds since 1970.');
  }
  const held = {
    roles: namesIn(claims, 'roles', options),
    authorities: [
      ...scopesOf(claims, 'scope'),
      ...scopesOf(claims, 'scp'),
      ...namesIn(claims, 'authorities', options),
    ],
    factors: options.factors ?? undefined,
  };
  // A visitor holds only what a caller with no token holds. Supabase, for one, gives visitors the
  // role "authenticated".
  const isVisitor = level === undefined && isOfVisitor(claims);
  const made = createAuthentication({
    name: name ?? subjectOf(sub),
    principal,
    details,
    hierarchy,
    ...(isVisitor
      ? { level: 'anonymous', authorities: anonymous.authorities }
      : { level, ...held }),
  });
  // The unit of a token's times is known, so they skip createAuthentication's test for seconds.
  const factors = isVisitor ? undefined : (made.factors ?? factorsOf(claims));
  const expiresAt = exp === undefined ? undefined : Math.floor(exp * 1000 + tolerance);
  return withAuthorities({ ...made, expiresAt, ...(factors && { factors }) }, made.authorities, {
    claims,
  });
}
