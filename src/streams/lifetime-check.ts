import { DEFAULTS, type Check } from './checks.js';

/**
 * A check with no rule: it keeps the owner in scope, and ends when the owner's authentication does.
 */
export const LIFETIME: Check = { ...DEFAULTS, name: 'secure', role: 'lifetime', rule: undefined };
