import { Readable } from 'node:stream';
import { from, map, of, toArray, type Observable } from 'rxjs';
import { withPrototype, type GuardedIterable } from '../adapters/iterable.js';
import type { Call } from '../engine/call.js';
import { isIterator, isNodeReadable, isWebReadable, tagOf } from '../foundation/shapes.js';
import { refuse } from '../foundation/validate.js';
import { guardEach, pull, push, type Flavour } from './flavour.js';
import type { Declaration } from './plan.js';

/** The Ix prototype that a value inherits from, found without loading Ix. */
export function ixPrototypeOf(value: object | null): object | undefined {
  if (value === null || tagOf(value) !== 'AsyncIterableX') return undefined;
  return ixPrototypeOf(Object.getPrototypeOf(value) as object | null) ?? value;
}

/** Dresses a guarded iterable as the sort of stream it replaces, which is what its type says. */
function sameSort(original: object, guarded: GuardedIterable): unknown {
  const ix = ixPrototypeOf(original);
  if (ix) return withPrototype(guarded, ix);
  if (!isIterator(original) && !isNodeReadable(original) && !isWebReadable(original))
    return guarded;
  const iterator = guarded[Symbol.asyncIterator]();
  if (isIterator(original)) return iterator;

  // Neither kind of stream may buffer: an element kept there would outlive a revocation.
  if (isWebReadable(original)) {
    const read = async (controller: ReadableStreamDefaultController): Promise<void> => {
      const step = await iterator.next();
      if (step.done) controller.close();
      else controller.enqueue(step.value);
    };
    const cancel = async (): Promise<void> => {
      await iterator.return(undefined);
    };
    return new ReadableStream({ pull: read, cancel }, { highWaterMark: 0 });
  }
  return new Readable({
    objectMode: Reflect.get(original, 'readableObjectMode') === true,
    highWaterMark: 0,
    read() {
      iterator.next().then(
        (step) => this.push(step.done ? null : step.value),
        (error: unknown) => this.destroy(error as Error),
      );
    },
    destroy(error, done) {
      iterator.return(undefined).then(() => {
        done(error);
      }, done);
    },
  });
}

/** Applies `guard` to a stream of either kind. Returns undefined for any other value. */
export function guardStream(
  value: unknown,
  guard: <S>(flavour: Flavour<S>, source: S) => S,
): unknown {
  if (push.is(value)) return guard(push, value);
  return pull.is(value) ? sameSort(value, guard(pull, value) as GuardedIterable) : undefined;
}

/** Gives a filtered copy of an array, Set or Map, or a filtered view of a stream. */
export function filterValue(
  value: unknown,
  filters: readonly Declaration[],
  call: Call,
): Observable<unknown> {
  const [first] = filters;
  if (!first) return of(value);
  const stream = guardStream(value, (flavour, source) => guardEach(flavour, source, filters, call));
  if (stream) return of(stream);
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
