import { isDate } from '../foundation/built-ins.js';
import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { refuse } from '../foundation/validate.js';

const YEAR_1973 = 1e11;
const YEAR_10000 = Date.UTC(10000, 0, 2);

/** Reads a time as epoch milliseconds, refusing other units. */
export function readExpiry(option: string, value: unknown): number {
  const time = isDate(value) ? value.getTime() : value;
  if (typeof time !== 'number' || !(time >= 0 && time < YEAR_10000)) {
    refuse(option, time, 'That is not a valid time. Use a Date or epoch milliseconds.');
  }
  // A virtual clock starts at 0, where small times are meant. So is a plain `new Date(0)`.
  const meant = now() < YEAR_1973 || (isDate(value) && time < 1e9);
  if (time < YEAR_1973 && !meant) {
    const fix = 'Use a Date or epoch milliseconds: multiply a JWT exp or auth_time by 1000.';
    throw new ConfigurationError(option, `${time}, which looks like seconds`, fix);
  }
  return time;
}
