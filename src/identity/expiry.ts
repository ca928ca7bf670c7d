import { isDate } from '../foundation/built-ins.js';
import { throwConfigError } from '../foundation/validate.js';
import { throwIfSeconds } from './time-unit.js';

const YEAR_10000 = Date.UTC(10000, 0, 2);

/**
 * Reads a Date or a number as epoch milliseconds. It throws if the number seems
 * to be in another unit.
 */
export function readExpiry(option: string, value: unknown): number {
  const time = isDate(value) ? value.getTime() : value;
  if (typeof time !== 'number' || !(time >= 0 && time < YEAR_10000)) {
    throwConfigError(option, time, 'That is not a valid time. Use a Date or epoch milliseconds.');
  }
  throwIfSeconds(option, time, isDate(value));
  return time;
}
