import { isDate } from '../foundation/built-ins.js';
import { throwConfigError } from '../foundation/validate.js';
import { refuseSeconds } from './time-unit.js';

const YEAR_10000 = Date.UTC(10000, 0, 2);

/** Reads a time as epoch milliseconds, refusing other units. */
export function readExpiry(option: string, value: unknown): number {
  const time = isDate(value) ? value.getTime() : value;
  if (typeof time !== 'number' || !(time >= 0 && time < YEAR_10000)) {
    throwConfigError(option, time, 'That is not a valid time. Use a Date or epoch milliseconds.');
  }
  refuseSeconds(option, time, isDate(value));
  return time;
}
