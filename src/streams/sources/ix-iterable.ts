// Safety net. Reads the private fields in which Ix 7's operators keep their inputs, to free a source
// that is idle or unread beneath them. It misses inputs that an operator makes later, as `flatMap` does,
// and would find none if Ix renamed these fields. The sound form is to guard the source itself.
import { onAbort } from '../../foundation/abort.js';
import type { Cancel } from '../../foundation/clock.js';
import { hasMethod, isAsyncIterable, tagOf } from '../../foundation/type-checks.js';
import { quietly } from './clean-up.js';
import type { Handling, Source } from './source.js';

/** Where Ix 7's operators keep what they read from. These fields are not public. */
const INPUTS = [
  '_source',
  '_sources',
  '_stream',
  '_first',
  '_second',
  '_other',
  '_outer',
  '_inner',
];

/** Whether the value is one of Ix's iterables, told without loading Ix. */
export function isIx(value: object): boolean {
  return tagOf(value) === 'AsyncIterableX';
}

/** The prototype that gives an Ix iterable its `pipe`. */
export function ixPrototypeOf(value: object | null): object | undefined {
  if (value === null || !isIx(value)) return undefined;
  return ixPrototypeOf(Object.getPrototypeOf(value) as object | null) ?? value;
}

function inputsOf(value: object): object[] {
  // `memoize` and `publish` share one reading among their readers.
  if ('_buffer' in value) return [];
  return INPUTS.flatMap((key): unknown => {
    const input: unknown = Reflect.get(value, key);
    // The array of `from` holds elements, and that of `concat` or `merge` holds inputs.
    return Array.isArray(input) && '_selector' in value ? [] : input;
  }).filter(isAsyncIterable);
}

/** Frees what `defer` makes when its signal aborts, as Ix would only after the next element. */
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
      // A `repeat` makes one input after another, and the earlier ones have ended.
      latest.get(signal)?.get(value)?.();
      latest.set(signal, (latest.get(signal) ?? new Map<object, Cancel>()).set(value, cancel));
      if (signal.aborted) free(input);
    }
    return input;
  });
}

const latest = new WeakMap<AbortSignal, Map<object, Cancel>>();

/** Ix wraps a source in generators, which hide what it is and cannot close it while it is idle. */
export function handleIx(
  value: object,
  take: (input: object) => Source,
  borrow: (input: object) => Source,
): Handling {
  watchDeferred(value, (input) => {
    quietly(() => borrow(input).free(false));
  });
  return { oneShot: hasMethod(value, 'next'), parts: inputsOf(value).map(take) };
}
