import { isObservable } from 'rxjs';
import { withPrototype, type GuardedIterable } from '../adapters/iterable.js';
import { ONE_SHOT } from '../adapters/source.js';
import { ConfigurationError } from '../foundation/errors.js';
import { tagOf } from '../foundation/shapes.js';
import { ixPrototypeOf } from './filterable.js';
import { pull, push } from './flavour.js';
import { streamOf, type Invocation } from './invocation.js';
import { promiseOf } from './value.js';

/** What a function returns, as the way to run a secured call of it. */
export type Kind = (invocation: Invocation) => unknown;

/** Returns a Promise. */
export const promiseKind: Kind = promiseOf;

/** Returns an Observable. */
export const observableKind: Kind = (invocation) => streamOf(push, invocation);

const generatorKind: Kind = (invocation) => streamOf(pull, invocation)[Symbol.asyncIterator]();

/**
 * Returns some async iterable. The wrapper cannot know which sort, so its result is both: an
 * iterable that starts afresh each time and, once `next` is called on it, a generator.
 */
export function iterableKind(prototype: object): Kind {
  return (invocation) => {
    const stream = streamOf(pull, invocation) as GuardedIterable;
    let own: AsyncGenerator<unknown, unknown> | undefined;
    const generator = (): AsyncGenerator<unknown, unknown> =>
      (own ??= stream[Symbol.asyncIterator]());
    const both = {
      [ONE_SHOT]: false,
      [Symbol.asyncIterator]: (signal?: AbortSignal) => own ?? stream[Symbol.asyncIterator](signal),
      next: (value?: unknown) => generator().next(value),
      throw: (error: unknown) => generator().throw(error),
      return: (value?: unknown) => generator().return(value),
    };
    return withPrototype(both, prototype);
  };
}

/** The kind that `async` or `async *` declares. */
export function kindOfFunction(fn: object): Kind | undefined {
  const tag = tagOf(fn);
  if (tag === 'AsyncFunction') return promiseKind;
  return tag === 'AsyncGeneratorFunction' ? generatorKind : undefined;
}

/** The kind that a `design:returntype` declares. */
export function kindOfType(type: unknown): Kind | undefined {
  if (type === Promise) return promiseKind;
  const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) return undefined;
  if (isObservable(prototype)) return observableKind;
  const ix = ixPrototypeOf(prototype);
  return ix && iterableKind(ix);
}

/** The error for a plain function that does not tell what it returns. */
export function kindUnknown(method: string): ConfigurationError {
  return new ConfigurationError(
    `Securing ${method}`,
    'a plain function, which does not tell what it returns',
    "If it returns an Observable, import from 'stream-authz/rxjs'; if an async iterable, from " +
      "'stream-authz/ix'; if a Promise, mark it async.",
  );
}
