// Safety net. It catches seconds given where milliseconds are meant, and the reverse, by the size
// of the number. All that it does is throw. It misses seconds under a test's clock that is set
// before 1973: such a time counts as long past. The sound form is a Date made from milliseconds.
import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';

/** As milliseconds this is in 1973, and as seconds in the year 5138. */
const SECONDS_BELOW = 1e11;

/** Throws if a time that should be in epoch milliseconds looks like seconds. */
export function throwIfSeconds(option: string, time: number, wasDate: boolean): void {
  // Small times are intended under a virtual clock, which starts at 0,
  // and in a Date such as `new Date(0)`.
  if (time >= SECONDS_BELOW || now() < SECONDS_BELOW || (wasDate && time < 1e9)) return;
  const fix = 'Use a Date or epoch milliseconds: multiply a JWT exp or auth_time by 1000.';
  throw new ConfigurationError(option, `${time}, which looks like seconds`, fix);
}

/** Whether a claim is a number of seconds since 1970, and does not look like milliseconds. */
export function isSeconds(time: unknown): time is number {
  return typeof time === 'number' && time >= 0 && time < SECONDS_BELOW;
}
