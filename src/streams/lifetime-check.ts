import { DEFAULTS, type Check } from './checks.js';

/**
 * A check with no rule: it keeps the owner in scope, and ends when the owner's authentication does.
 */
export const LIFETIME: Check = { ...DEFAULTS, name: 'secure', role: 'lifetime', rule: undefined };

/** The same as a layer next to `check`, whose `onDiscard` it shares. */
export function lifetimeBeside(check: Check | undefined): Check {
  return check?.onDiscard ? { ...LIFETIME, onDiscard: check.onDiscard } : LIFETIME;
}
