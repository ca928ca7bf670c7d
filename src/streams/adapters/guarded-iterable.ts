import { ConfigurationError } from '../../foundation/errors.js';
import { GUARDED, hasMethod } from '../../foundation/type-checks.js';
import { sameUser } from '../../identity/owner.js';
import { currentScope, type Scope } from '../../identity/scope.js';
import type { Source } from '../sources/source.js';
import type { GuardedIterator, GuardedSource } from './guarded-source.js';

/**
 * Methods that the type of a secured function may promise. Not `on`, `read` or `cancel`: other
 * libraries would then take the result for a Node or web stream.
 */
const NATIVE_METHODS = [
  'getReader',
  'pipeTo',
  'pipeThrough',
  'tee',
  'setEncoding',
  'resume',
  'pause',
];

function notNative(method: string): never {
  throw new ConfigurationError(
    `${method}() on a guarded stream`,
    'an async iterable, which is neither a Node nor a web stream',
    'Mark the secured function async, and it resolves to its own sort of stream; or convert this ' +
      'one with pipeline(), Readable.from() or ReadableStream.from().',
  );
}

const prototypes = new WeakMap<object, object>();

/** What `base` offers, with a clear error for what it does not. */
function prototypeOn(base: object): object {
  let prototype = prototypes.get(base);
  if (prototype) return prototype;
  const methods: Record<string, unknown> = {
    pipe(this: object, ...steps: unknown[]): unknown {
      // Ix can pipe into a Writable, if the program has added the method for that.
      const toWritable = steps.some((step) => hasMethod(step, 'write'));
      if (!hasMethod(base, 'pipe') || (toWritable && !hasMethod(base, 'toNodeStream'))) {
        notNative('pipe');
      }
      return Reflect.apply(Reflect.get(base, 'pipe') as () => unknown, this, steps);
    },
  };
  for (const name of NATIVE_METHODS) if (!(name in base)) methods[name] = () => notNative(name);
  prototypes.set(base, (prototype = Object.create(base) as object));
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }
  return prototype;
}

/**
 * What users get of a guarded source, with the methods of `base`, such as Ix's `pipe`. It is both an
 * iterable that starts afresh each time and, once `next` is called on it, a generator.
 */
export function iterableOf<T extends object>(source: GuardedSource, base: T): T {
  let own: GuardedIterator | undefined;
  let steppedBy: Scope;
  // With no owner of its own it may serve many users, and its one generator is only the first's.
  const isAnothers = (): boolean => {
    const scope = currentScope();
    return !source.owned && !!scope && !!steppedBy && !sameUser(scope, steppedBy);
  };
  const generator = (): GuardedIterator => {
    if (!own) steppedBy = currentScope();
    return (own ??= source.iterate());
  };
  const step = (method: 'next' | 'throw', argument: unknown): Promise<unknown> =>
    isAnothers() ? Promise.reject(crossed(method)) : generator()[method](argument);
  const iterable = {
    [Symbol.asyncIterator]: (signal?: AbortSignal) =>
      own && !isAnothers() ? own : source.iterate(signal),
    next: (value?: unknown) => step('next', value),
    throw: (error: unknown) => step('throw', error),
    return: (value?: unknown) => (isAnothers() ? source.iterate() : generator()).return(value),
  };
  Object.defineProperty(iterable, GUARDED, {
    get: (): Source => (own && !isAnothers() ? own[GUARDED] : source),
  });
  return Object.setPrototypeOf(iterable, prototypeOn(base)) as T;
}

function crossed(method: string): ConfigurationError {
  return new ConfigurationError(
    `${method}() on a guarded stream`,
    'a stream that another user is already stepping through',
    'Apply the operator for each user, or call [Symbol.asyncIterator]() for each.',
  );
}
