// Safety net. Reads the private fields in which Ix 7's operators keep their inputs.
// It catches: an idle or unread source behind those operators, which Ix itself would not free.
// It misses: inputs that an operator makes later, as `flatMap` does, and every input if Ix renames
// these fields.
// The sound form is to guard the source itself.
import { onAbort } from '../../foundation/abort.js';
import type { Cancel } from '../../foundation/clock.js';
import { hasMethod, isAsyncIterable, tagOf } from '../../foundation/type-checks.js';
import { cleanUpOrWarn } from './clean-up.js';
import type { SourceHandler, Source } from './source.js';

/** Where Ix 7's operators keep what they read from. These fields are not public. */
const INPUT_FIELDS = [
  '_source',
  '_sources',
  '_stream',
  '_first',
  '_second',
  '_other',
  '_outer',
  '_inner',
];

/** Whether the value is one of Ix's iterables. It does not import Ix, which is an optional peer. */
export function isIx(value: object): boolean {
  return tagOf(value) === 'AsyncIterableX';
}

/** The prototype that gives an Ix iterable its `pipe`. */
export function ixPrototypeOf(value: object | null): object | undefined {
  if (value === null || !isIx(value)) return undefined;
  return ixPrototypeOf(Object.getPrototypeOf(value) as object | null) ?? value;
}

function inputsOf(value: object): object[] {
  // `memoize` and `publish` share their input among all their readers, so one reader must not free
  // it.
  if ('_buffer' in value) return [];
  return INPUT_FIELDS.flatMap((key): unknown => {
    const input: unknown = Reflect.get(value, key);
    // The array of `from` holds elements, and that of `concat` or `merge` holds inputs.
    return Array.isArray(input) && '_selector' in value ? [] : input;
  }).filter(isAsyncIterable);
}

/**
 * If `value` comes from Ix's `defer`, frees the iterable that its factory returns as soon as the
 * reading is aborted. Ix would do so only after the next element.
 */
function watchDeferred(value: object, free: (input: object) => void): void {
  const make: unknown = Reflect.get(value, '_fn');
  // `scan` has a `_fn` too, beside its `_source`.
  if (typeof make !== 'function' || '_source' in value) return;
  Reflect.set(value, '_fn', async (signal?: AbortSignal) => {
    const input: unknown = await (make as (signal?: AbortSignal) => unknown)(signal);
    if (signal && isAsyncIterable(input)) {
      const cancel = onAbort(signal, () => {
        cancel();
        free(input);
      });
      // `repeat` calls the factory again when an input has ended, so remove that input's listener.
      latestListeners.get(signal)?.get(value)?.();
      latestListeners.set(
        signal,
        (latestListeners.get(signal) ?? new Map<object, Cancel>()).set(value, cancel),
      );
      if (signal.aborted) free(input);
    }
    return input;
  });
}

/**
 * For each reading's signal and each `defer`, the function that removes its latest abort listener.
 */
const latestListeners = new WeakMap<AbortSignal, Map<object, Cancel>>();

/** Handles an Ix iterable. Ix wraps a source in generators, which cannot close an idle source. */
export function handleIx(
  value: object,
  take: (input: object) => Source,
  borrow: (input: object) => Source,
): SourceHandler {
  watchDeferred(value, (input) => {
    cleanUpOrWarn(() => borrow(input).free(false));
  });
  return { oneShot: hasMethod(value, 'next'), inputs: inputsOf(value).map(take) };
}
