import { ConfigurationError } from '../../foundation/errors.js';
import { entryOf } from '../../foundation/maps.js';
import type { AnyFunction } from '../../foundation/proxy.js';
import { GUARDED, hasMethod } from '../../foundation/type-checks.js';
import { sameUser } from '../../identity/owner.js';
import { currentScope, type Scope } from '../../identity/scope.js';
import type { Source } from '../sources/source.js';
import type { GuardedIterator } from './guarded-iterator.js';
import type { GuardedSource } from './guarded-source.js';

/**
 * Methods of Node and web streams that a secured function's return type may declare. On a guarded
 * iterable they throw a clear error. `on`, `read` and `cancel` are left out, because other
 * libraries would then take the iterable for a Node or web stream.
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

function throwNotNative(method: string): never {
  throw new ConfigurationError(
    `${method}() on a guarded stream`,
    'an async iterable, which is neither a Node nor a web stream',
    'Mark the secured function async, and it resolves to its own sort of stream; or convert this ' +
      'one with pipeline(), Readable.from() or ReadableStream.from().',
  );
}

const prototypes = new WeakMap<object, object>();

/** A prototype that inherits from `base`. Each stream method that `base` lacks throws on it. */
function prototypeOn(base: object): object {
  const prototype = Object.create(base) as object;
  const define = (name: string, value: unknown): void => {
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  };
  for (const name of NATIVE_METHODS) if (!(name in base)) define(name, () => throwNotNative(name));
  define('pipe', function (this: object, ...stages: unknown[]): unknown {
    // Ix can pipe into a Writable, if the program has added the method for that.
    const needed = stages.some((stage) => hasMethod(stage, 'write')) ? 'toNodeStream' : 'pipe';
    if (!hasMethod(base, needed)) throwNotNative('pipe');
    return (Reflect.get(base, 'pipe') as AnyFunction).apply(this, stages);
  });

  return prototype;
}

/**
 * The object that the program gets for a guarded source, with the methods of `base`, such as Ix's
 * `pipe`. Each `for await` starts a new reading. But once the program calls `next` on the object
 * itself, it acts as a generator, and a `for await` continues that same reading.
 */
export function iterableOf<T extends object>(source: GuardedSource, base: T): T {
  let ownIterator: GuardedIterator | undefined;
  let firstCaller: Scope;
  // A source with no fixed owner may serve many users. The generator belongs to the first of them.
  const belongsToAnotherUser = (): boolean => {
    const scope = currentScope();
    return !source.hasFixedOwner && !!scope && !!firstCaller && !sameUser(scope, firstCaller);
  };
  const generator = (): GuardedIterator => {
    if (!ownIterator) firstCaller = currentScope();
    return (ownIterator ??= source.iterate());
  };
  const step = (method: 'next' | 'throw', argument: unknown): Promise<unknown> =>
    belongsToAnotherUser()
      ? Promise.reject(usedByAnotherUser(method))
      : generator()[method](argument);
  const iterable = {
    [Symbol.asyncIterator]: (signal?: AbortSignal) =>
      ownIterator && !belongsToAnotherUser() ? ownIterator : source.iterate(signal),
    next: (value?: unknown) => step('next', value),
    throw: (error: unknown) => step('throw', error),
    return: (value?: unknown) =>
      (belongsToAnotherUser() ? source.iterate() : generator()).return(value),
  };
  Object.defineProperty(iterable, GUARDED, {
    get: (): Source => (ownIterator && !belongsToAnotherUser() ? ownIterator[GUARDED] : source),
  });
  const prototype = entryOf(prototypes, base, () => prototypeOn(base));
  return Object.setPrototypeOf(iterable, prototype) as T;
}

function usedByAnotherUser(method: string): ConfigurationError {
  return new ConfigurationError(
    `${method}() on a guarded stream`,
    'a stream that another user is already stepping through',
    'Apply the operator for each user, or call [Symbol.asyncIterator]() for each.',
  );
}
