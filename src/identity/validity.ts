import { now, startTimerAt, type Cancel } from '../foundation/clock.js';
import type { DenialReason } from '../foundation/errors.js';
import { internalsOf, type Authentication } from './authentication.js';

/** Whether the authentication could ever expire, change or be revoked. */
export function canExpireOrBeRevoked(authentication: Authentication): boolean {
  return authentication.expiresAt !== undefined || internalsOf(authentication).life !== undefined;
}

/**
 * Why the authentication is no longer valid, or undefined if it is. It reads the clock, since a
 * timer can fire late.
 */
export function whyInvalid(authentication: Authentication): DenialReason | undefined {
  const revocation = internalsOf(authentication).life?.revocation;
  if (revocation !== undefined) return revocation;
  const { expiresAt } = authentication;
  return expiresAt !== undefined && now() >= expiresAt ? 'expired' : undefined;
}

/**
 * Calls `changed` when the authentication is updated or revoked. Returns undefined if it is not a
 * live one.
 */
export function watchUpdates(
  authentication: Authentication,
  changed: () => void,
): Cancel | undefined {
  const watchers = internalsOf(authentication).life?.watchers;
  if (!watchers) return undefined;
  const watcher = (): void => {
    // An earlier watcher of the same update may have cancelled this one.
    if (watchers.has(watcher)) changed();
  };
  watchers.add(watcher);
  return () => {
    watchers.delete(watcher);
  };
}

/** Calls `changed` when the authentication is updated, is revoked or expires. */
export function watchAuthentication(
  authentication: Authentication,
  changed: () => void,
  background: boolean,
): Cancel {
  let cancelTimer: Cancel | undefined;
  const setTimer = (): void => {
    cancelTimer?.();
    const { expiresAt } = authentication;
    if (expiresAt !== undefined) cancelTimer = startTimerAt(expiresAt, changed, background);
  };
  const stopWatching = watchUpdates(authentication, () => {
    setTimer();
    changed();
  });
  setTimer();
  return () => {
    cancelTimer?.();
    stopWatching?.();
  };
}
