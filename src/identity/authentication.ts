import { ConfigurationError, type DenialReason } from '../foundation/errors.js';
import {
  choice,
  isRecord,
  knownOptions,
  names,
  optional,
  throwConfigError,
  text,
} from '../foundation/validate.js';
import { readExpiry } from './expiry.js';
import { readFactors } from './factors.js';
import type { Hierarchy } from './hierarchy.js';
import { roleAuthority } from './role.js';

/** Add a `principal` field to this interface to type principals throughout your program. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users augment it
export interface Register {}

/** The principal's type, as declared in `Register`. */
export type Principal = Register extends { principal: infer P } ? P | undefined : unknown;

/** Who is asking. Made by `createAuthentication`, and frozen. */
export interface Authentication {
  /** Unique across tenants. Only a visitor can be named `anonymous`. */
  readonly name: string;
  /** Every authority held, roles included as `ROLE_x`. */
  readonly authorities: readonly string[];
  /** Your own user object. */
  readonly principal: Principal;
  /** Facts of the request, such as headers. */
  readonly details: unknown;
  /** How the user signed in. */
  readonly level: 'full' | 'remembered' | 'anonymous';
  /** Epoch milliseconds. */
  readonly expiresAt: number | undefined;
  /** When each factor was proved, in epoch milliseconds; `true` if that is not known. */
  readonly factors?: Readonly<Record<string, number | true>>;
}

/** What `createAuthentication` takes. */
export interface AuthenticationOptions {
  name: string;
  roles?: readonly string[];
  authorities?: readonly string[];
  principal?: Principal;
  details?: unknown;
  level?: Authentication['level'];
  /** A Date or epoch milliseconds. */
  expiresAt?: Date | number;
  /**
   * When each factor was proved; `true` if that is not known.
   * One that is unset or false is not held.
   */
  factors?: Readonly<Record<string, Date | number | boolean | null | undefined>>;
  hierarchy?: Hierarchy;
}

/** The access bus's regular signal to recheck, when no change is known. */
export const ROUND = Symbol.for('stream-authz.round');

/** What all the streams of one user object share. */
export interface Rechecked {
  /** The moment (see `nextMoment`) of the latest recheck by any `whileAuthorized` among them. */
  recheckedAt: number;
}

/** The changing state of a live authentication, which its streams watch. */
export interface Life extends Rechecked {
  revocation: DenialReason | undefined;
  /** Set with `revocation` if it is not known whether the user is still signed in. */
  failure?: Error;
  /** The moment (see `nextMoment`) of its latest update or its revocation, or 0. */
  updatedAt: number;
  readonly watchers: Set<(cause?: typeof ROUND) => void>;
  /** Told when it gets its first watcher, and when it loses its last. */
  onWatched?: (isWatched: boolean) => void;
  /** Moves the expiry to a later time, or removes it. That is no update, so no rule is asked again. */
  readonly postponeExpiry: (expiresAt: number | undefined) => void;
}

/** What the library knows of an authentication beyond its public fields. */
export interface Internals extends Rechecked {
  /** The authentication's current values, as an authentication that never changes. */
  readonly snapshot: () => Authentication;
  readonly holds: (authority: string) => boolean;
  readonly life?: Life;
  /** The same user without `runAs` extras. */
  readonly base?: Authentication;
  /** Only on a scope made by `scopeOf`: the authentication that the program gave. */
  readonly user?: Authentication;
  /** Only on a scope made by `scopeOf`: the signal that ends the scope's streams. */
  readonly signal?: AbortSignal;
  /**
   * Only on a scope made by `scopeOf`: questions share a coalesced call only if their groups are
   * the same.
   */
  readonly group?: object;
  /** The token's claims, if it was made from them. */
  readonly claims?: object;
  /** Whether it can expire, be revoked or be aborted. */
  readonly canEnd: boolean;
}

const INTERNALS = Symbol.for('stream-authz.authentication');

/** Reads an authentication's `Internals`. */
export function internalsOf(authentication: Authentication): Internals {
  return (authentication as Authentication & { [INTERNALS]: Internals })[INTERNALS];
}

const FIELDS = 'name authorities principal details level expiresAt factors'.split(' ');

/** Getters for the fields of an authentication's present snapshot. All users share them, for speed. */
export const SNAPSHOT_FIELDS: PropertyDescriptorMap = Object.fromEntries(
  FIELDS.map((field) => {
    function get(this: Authentication): unknown {
      return internalsOf(this).snapshot()[field as keyof Authentication];
    }
    return [field, { enumerable: true, get }];
  }),
);

/** Marks an object as an authentication and freezes it. A spread copy loses the mark. */
export function markAsAuthentication<A extends Authentication>(
  fields: A,
  given: Omit<Internals, 'canEnd' | 'recheckedAt'>,
): A {
  const { snapshot, holds, life, base, signal, user, group, claims } = given;
  const canEnd =
    life !== undefined || signal !== undefined || (user ?? fields).expiresAt !== undefined;
  // Every check reads this object. Giving it the same keys in the same order each
  // time keeps that fast.
  const value: Internals = {
    snapshot,
    holds,
    life,
    base,
    signal,
    user,
    group,
    claims,
    canEnd,
    recheckedAt: 0,
  };
  return Object.freeze(Object.defineProperty(fields, INTERNALS, { value }));
}

/** A copy of `fields` that holds exactly the given authorities. */
export function withAuthorities(
  { name, principal, details, level, expiresAt, factors }: Omit<Authentication, 'authorities'>,
  authorities: Iterable<string>,
  hidden?: Pick<Internals, 'base' | 'claims'>,
): Authentication {
  const held = new Set(authorities);
  const list = Object.freeze([...held]);
  // After a leading spread, V8 would give each user a hidden class of its own. With 10,000 users,
  // every read of a field then misses V8's caches.
  const authentication: Authentication = markAsAuthentication(
    { name, principal, details, level, expiresAt, ...(factors && { factors }), authorities: list },
    { snapshot: () => authentication, holds: (authority) => held.has(authority), ...hidden },
  );
  return authentication;
}

/** Whether this library made the value. */
export function isAuthentication(value: unknown): value is Authentication {
  return isRecord(value) && Object.hasOwn(value, INTERNALS);
}

/** Returns the value, or throws if it is not an authentication that this library made. */
export function requireAuthentication(option: string, value: unknown): Authentication {
  if (isAuthentication(value)) return value;
  return throwConfigError(
    option,
    value,
    'Pass the result of createAuthentication or liveAuthentication.',
  );
}

/** The authorities that a list of roles and a list of authorities name together. */
export function namedAuthorities(
  where: string,
  { roles = [], authorities = [] }: Pick<AuthenticationOptions, 'roles' | 'authorities'>,
): string[] {
  return [
    ...names(`${where} roles`, roles).map(roleAuthority),
    ...names(`${where} authorities`, authorities),
  ];
}

const VISITOR_NAME = 'anonymous';

const OPTIONS = 'name roles authorities principal details level expiresAt factors hierarchy'.split(
  ' ',
);

/**
 * Describes a user. Role `ADMIN` becomes authority `ROLE_ADMIN`.
 *
 * @example
 * ```ts
 * import { createAuthentication } from 'stream-authz';
 *
 * const ann = createAuthentication({ name: 'ann', roles: ['USER'], expiresAt: Date.now() + 3.6e6 });
 * ```
 */
export function createAuthentication(options: AuthenticationOptions): Authentication {
  const where = 'createAuthentication';
  knownOptions(where, options, OPTIONS);
  const { principal, details, level = 'full', hierarchy } = options;
  if (hierarchy !== undefined && !(isRecord(hierarchy) && typeof hierarchy.expand === 'function')) {
    throwConfigError(`${where} hierarchy`, hierarchy, 'Pass the result of createHierarchy.');
  }
  // A rule such as `doc.owner === name` would give this member's data to every visitor.
  if (options.name === VISITOR_NAME && level !== 'anonymous') {
    throw new ConfigurationError(
      `${where} name`,
      `a member named "${VISITOR_NAME}", as every visitor is`,
      "Rename that account, or pass an id as name. For a visitor, add level: 'anonymous'.",
    );
  }
  const authorities = namedAuthorities(where, options);
  const fields = {
    name: text(`${where} name`, options.name),
    principal,
    details,
    level: choice(`${where} level`, level, ['full', 'remembered', 'anonymous']),
    expiresAt: optional(readExpiry, `${where} expiresAt`, options.expiresAt),
    factors: optional(readFactors, `${where} factors`, options.factors),
  };
  return withAuthorities(fields, hierarchy?.expand(authorities) ?? authorities);
}

/** The identity when nobody is in scope. */
export const anonymous: Authentication = createAuthentication({
  name: VISITOR_NAME,
  roles: ['ANONYMOUS'],
  level: 'anonymous',
});
