import { now, startTimerAt, type Cancel } from '../foundation/clock.js';
import type { DenialReason } from '../foundation/errors.js';
import { internalsOf, type Authentication, type ROUND } from './authentication.js';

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
  changed: (cause?: typeof ROUND) => void,
): Cancel | undefined {
  const { life } = internalsOf(authentication);
  if (!life) return undefined;
  const watcher: typeof changed = (cause) => {
    // An earlier watcher of the same update may have cancelled this one.
    if (life.watchers.has(watcher)) changed(cause);
  };
  if (life.watchers.add(watcher).size === 1) life.onWatched?.(true);
  return () => {
    if (life.watchers.delete(watcher) && life.watchers.size === 0) life.onWatched?.(false);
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
    if (expiresAt !== undefined) cancelTimer = startTimerAt(expiresAt, onTime, background);
  };
  const onTime = (): void => {
    // The expiry may have been postponed.
    if (whyInvalid(authentication) === undefined) setTimer();
    changed();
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
