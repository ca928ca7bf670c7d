import { ConfigurationError, type DenialReason } from '../foundation/errors.js';
import { nextMoment } from '../foundation/moment.js';
import {
  internalsOf,
  requireAuthentication,
  markAsAuthentication,
  SNAPSHOT_FIELDS,
  withAuthorities,
  type Authentication,
  type Life,
} from './authentication.js';

/** An authentication that can be refreshed or revoked while its streams run. */
export interface LiveAuthentication extends Authentication {
  /** Replaces the authorities, factors and expiry. `next` must have the same name. */
  readonly update: (next: Authentication) => void;
  /** Ends every stream of this authentication with a 401 denial, for good. */
  readonly revoke: (reason?: DenialReason) => void;
}

/** Gives `target` the fields of whatever `snapshot` returns at the moment they are read. */
export function withLiveFields<T extends object>(
  target: T,
  snapshot: () => Authentication,
  life: Life,
  base?: Authentication,
): T & Authentication {
  Object.defineProperties(target, SNAPSHOT_FIELDS);
  const holds = (authority: string): boolean => internalsOf(snapshot()).holds(authority);
  return markAsAuthentication(target as T & Authentication, { snapshot, holds, life, base });
}

function requireFixed(option: string, value: unknown): Authentication {
  const authentication = requireAuthentication(option, value);
  const { life, base } = internalsOf(authentication);
  if (life ?? base) {
    const fix = 'Pass the result of createAuthentication.';
    throw new ConfigurationError(option, 'a live or runAs authentication', fix);
  }
  return authentication;
}

/**
 * Wraps an authentication so that running streams follow its updates and its revocation.
 *
 * @example
 * ```ts
 * import { liveAuthentication, runWith } from 'stream-authz';
 *
 * const session = liveAuthentication(alice);
 * runWith(session, () => documents.list().subscribe({ next: show, error: console.warn }));
 * session.revoke(); // the stream fails with 401
 * ```
 */
export function liveAuthentication(initial: Authentication): LiveAuthentication {
  let current = requireFixed('liveAuthentication initial', initial);
  const postponeExpiry = (expiresAt: number | undefined): void => {
    const { claims } = internalsOf(current);
    current = withAuthorities({ ...current, expiresAt }, current.authorities, { claims });
  };
  const life: Life = {
    revocation: undefined,
    updatedAt: 0,
    recheckedAt: 0,
    watchers: new Set(),
    postponeExpiry,
  };
  const become = (next: Authentication): void => {
    current = next;
    life.updatedAt = nextMoment();
    for (const watcher of [...life.watchers]) watcher();
  };

  const update = (next: Authentication): void => {
    const option = 'liveAuthentication update';
    if (requireFixed(option, next).name !== current.name) {
      const fix = 'Keep the name, or revoke this one and make a new liveAuthentication.';
      throw new ConfigurationError(option, 'an authentication with another name', fix);
    }
    if (life.revocation !== undefined) {
      const fix = 'A revocation is final: make a new liveAuthentication.';
      throw new ConfigurationError(option, 'an update after revoke', fix);
    }
    become(next);
  };

  const revoke = (reason?: DenialReason): void => {
    if (life.revocation !== undefined) return;
    life.revocation = reason ?? 'revoked';
    // Code that reads the authorities directly must see the revocation too.
    become(withAuthorities({ ...current, factors: undefined }, []));
  };

  return withLiveFields({ update, revoke }, () => current, life);
}
