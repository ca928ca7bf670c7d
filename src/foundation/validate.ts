import { isPromise, isSet } from './built-ins.js';
import { ConfigurationError } from './errors.js';
import { isThenable } from './type-checks.js';

/** Names a value's type and nothing of its content, which may be an element or a token. */
export function typeOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return 'an array';
  if (isPromise(value)) return 'a Promise';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/**
 * Throws a `ConfigurationError` about an option. It shows a number or a boolean, and of other
 * values only the type.
 */
export function throwConfigError(option: string, value: unknown, fix: string): never {
  const shown = typeof value === 'number' || typeof value === 'boolean';
  const received = value === '' ? 'an empty string' : shown ? String(value) : typeOf(value);
  throw new ConfigurationError(option, received, fix);
}

/**
 * Returns the result of a function that must be synchronous, and throws if the result is a
 * thenable. The thenable's rejection is ignored, since no caller is left to handle it.
 */
export function requireSynchronous<T>(option: string, value: T, fix: string): T {
  if (!isThenable(value)) return value;
  Promise.resolve(value).catch(() => undefined);
  return throwConfigError(option, value, fix);
}

/** Whether a value is an object with named fields: not null, not an array. */
export function isRecord(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Throws if `options` has an unknown key: a misspelt security option must not be ignored. */
export function knownOptions(where: string, options: unknown, known: readonly string[]): void {
  if (!isRecord(options)) throwConfigError(`${where} options`, options, 'Pass an object.');
  for (const key of Object.keys(options)) {
    if (!known.includes(key) && options[key] !== undefined) {
      const fix = `The options are: ${known.join(', ')}.`;
      throw new ConfigurationError(`${where} options`, `the unknown option "${key}"`, fix);
    }
  }
}

/** A whole number of at least 1. */
export function count(option: string, value: unknown): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= 1) return value;
  return throwConfigError(option, value, 'Use a whole number of at least 1.');
}

/** A finite number of milliseconds. */
export function duration(option: string, value: unknown, least = 1): number {
  if (typeof value === 'number' && Number.isFinite(value) && value >= least) return value;
  return throwConfigError(option, value, `Use a finite number of milliseconds, at least ${least}.`);
}

/** One of a fixed list of words. */
export function choice<const T extends string>(
  option: string,
  value: unknown,
  words: readonly T[],
): T {
  if (words.includes(value as T)) return value as T;
  const fix = `Use one of: ${words.map((word) => `'${word}'`).join(', ')}.`;
  if (typeof value !== 'string' || value.length > 20) return throwConfigError(option, value, fix);
  throw new ConfigurationError(option, `'${value}'`, fix);
}

/** True or false. */
export function flag(option: string, value: unknown): boolean {
  return typeof value === 'boolean' ? value : throwConfigError(option, value, 'Use true or false.');
}

/** A function. */
export function callable<F>(option: string, value: F): F {
  return typeof value === 'function' ? value : throwConfigError(option, value, 'Pass a function.');
}

/** An AbortSignal. */
export function abortSignal(option: string, value: unknown): AbortSignal {
  return value instanceof AbortSignal
    ? value
    : throwConfigError(option, value, 'Pass an AbortSignal.');
}

/** A string that is not blank. */
export function text(option: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '') return value;
  return throwConfigError(option, value, 'Use a string that is not blank.');
}

/** A copy of an array or a Set. */
export function list(option: string, value: unknown, fix: string): unknown[] {
  if (Array.isArray(value) || isSet(value)) return [...(value as Iterable<unknown>)];
  return throwConfigError(option, value, fix);
}

/** A list of names. A single string is an error, since it would be read letter by letter. */
export function names(option: string, value: unknown): string[] {
  return list(option, value, 'Pass an array of strings.').map((name) =>
    text(`an item of ${option}`, name),
  );
}

/** Validates a value that may be left out. */
export function optional<V, R>(
  check: (option: string, value: V) => R,
  option: string,
  value: V | undefined,
): R | undefined {
  return value === undefined ? undefined : check(option, value);
}
