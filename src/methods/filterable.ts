import { from, isObservable, map, of, toArray, type Observable } from 'rxjs';
import type { Call } from '../engine/call.js';
import { isAsyncIterable } from '../foundation/shapes.js';
import { refuse } from '../foundation/validate.js';
import { guardEach, push } from './flavour.js';
import type { Declaration } from './plan.js';
import { guardResult } from './result.js';

/** Whether rules judge the value element by element. */
export function isStream(value: unknown): boolean {
  return isObservable(value) || isAsyncIterable(value);
}

/** Gives a filtered copy of an array, Set or Map, or a filtered view of a stream. */
export function filterValue(
  value: unknown,
  filters: readonly Declaration[],
  call: Call,
): Observable<unknown> {
  const [first] = filters;
  if (!first) return of(value);
  if (isStream(value)) return of(guardResult(value, { each: filters, watches: [], call }));
  if (!Array.isArray(value) && !(value instanceof Set) && !(value instanceof Map)) {
    const fix = 'Only a stream, an array, a Set or a Map can be filtered.';
    refuse(`${first.check} of ${call.method ?? 'a function'}`, value, fix);
  }
  // Copied first: the caller may change its collection while answers are awaited.
  return guardEach(push, from([...value] as unknown[]), filters, call).pipe(
    toArray(),
    map((kept) => {
      if (value instanceof Map) return new Map(kept as [unknown, unknown][]);
      return value instanceof Set ? new Set(kept) : kept;
    }),
  );
}
