// Apart from options.ts, so that a bundle without `recheck` leaves out the code
// that reads async iterables.
import { optional } from '../../foundation/validate.js';
import { readRecheck } from '../adapters/recheck-source.js';
import type { WatchCheck } from '../checks.js';
import { readCheck } from './options.js';

/** Validates the rule and the options of `whileAuthorized`. */
export function readWatch(
  rule: unknown,
  given: unknown = {},
  alsoKnown?: readonly string[],
): WatchCheck {
  const check = readCheck('whileAuthorized', rule, given, alsoKnown);
  const { recheck } = given as { recheck?: unknown };
  return { ...check, recheck: optional(readRecheck, 'whileAuthorized recheck', recheck) };
}
