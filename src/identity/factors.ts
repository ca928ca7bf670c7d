import { now } from '../foundation/clock.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, throwConfigError, text } from '../foundation/validate.js';
import { readExpiry } from './expiry.js';

/** How far an issuer's clock may be ahead of ours. */
const MAX_CLOCK_SKEW_MS = 300_000;

/** Whether the time is now or earlier, allowing for the issuer's clock. */
export function isNotInFuture(time: number): boolean {
  return time <= now() + MAX_CLOCK_SKEW_MS;
}

/** Reads the `factors` option. */
export function readFactors(
  option: string,
  given: unknown,
): Readonly<Record<string, number | true>> {
  if (!isRecord(given) || Symbol.iterator in given) {
    throwConfigError(option, given, 'Pass an object such as { otp: issuedAt }.');
  }
  const held = Object.entries(given).flatMap(([name, value]): [string, number | true][] => {
    // `{ otp: session.otpAt }` must not count for a user who has never given one.
    if (value === undefined || value === null || value === false) return [];
    const where = `${option} ${text(`a name in ${option}`, name)}`;
    if (value === true) return [[name, true]];
    const time = readExpiry(where, value);
    if (isNotInFuture(time)) return [[name, Math.min(time, now())]];
    throw new ConfigurationError(
      where,
      'a time in the future',
      'Give the time when it was proved.',
    );
  });
  return Object.freeze(Object.fromEntries(held));
}
