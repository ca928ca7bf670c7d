import { now, startTimerAt, type Cancel } from '../foundation/clock.js';
import type { DenialReason } from '../foundation/errors.js';
import { internalsOf, type Authentication } from './authentication.js';

/** Whether the authentication could ever expire, change or be revoked. */
export function canExpireOrBeRevoked(authentication: Authentication): boolean {
  return authentication.expiresAt !== undefined || internalsOf(authentication).life !== undefined;
}

/** Why the authentication no longer counts, if it does not. Reads the clock: timers run late. */
export function whyInvalid(authentication: Authentication): DenialReason | undefined {
  const revocation = internalsOf(authentication).life?.revocation;
  if (revocation !== undefined) return revocation;
  const { expiresAt } = authentication;
  return expiresAt !== undefined && now() >= expiresAt ? 'expired' : undefined;
}

/** Calls `changed` when the authentication is updated, revoked or expires. */
export function watchAuthentication(
  authentication: Authentication,
  changed: () => void,
  background: boolean,
): Cancel {
  let cancelTimer: Cancel | undefined;
  const arm = (): void => {
    cancelTimer?.();
    const { expiresAt } = authentication;
    if (expiresAt !== undefined) cancelTimer = startTimerAt(expiresAt, changed, background);
  };
  const watcher = (): void => {
    if (!watchers?.has(watcher)) return;
    arm();
    changed();
  };
  const watchers = internalsOf(authentication).life?.watchers.add(watcher);
  arm();
  return () => {
    cancelTimer?.();
    watchers?.delete(watcher);
  };
}
