import { tagOf } from '../../foundation/type-checks.js';

/** Whether the value is one of Ix's iterables. It does not import Ix, which is an optional peer. */
export function isIx(value: object): boolean {
  return tagOf(value) === 'AsyncIterableX';
}

/** The prototype that gives an Ix iterable its `pipe`. */
export function ixPrototypeOf(value: object | null): object | undefined {
  if (value === null || !isIx(value)) return undefined;
  return ixPrototypeOf(Object.getPrototypeOf(value) as object | null) ?? value;
}
