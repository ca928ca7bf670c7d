import { EventEmitter } from 'node:events';
import type { Call } from '../core/call.js';
import { endingOf } from '../core/lifetime.js';
import { ConfigurationError } from '../foundation/errors.js';
import { propertiesOf } from '../foundation/properties.js';
import { isPromiseMethod } from '../foundation/proxy.js';
import { invoke, isObject, isPlainPromise, isThenable } from '../foundation/type-checks.js';
import { inScope } from '../identity/scope.js';
import { LIFETIME } from '../streams/lifetime-check.js';
import { CLOSING_METHODS } from '../streams/sources/cursor.js';

/**
 * Gives `guarded` the members of a cursor or a page whose stream is under a rule. That rule cannot
 * judge what they give, so using one throws. Only its closing methods work, and they give nothing.
 * With `showsScalars`, for a rule that is not about elements, a field such as `total` can be read.
 */
export function refuseMembers(
  guarded: object,
  original: object,
  { method }: Call,
  showsScalars: boolean,
): void {
  for (const [key, { value, enumerable }] of propertiesOf(original)) {
    const closes = CLOSING_METHODS.includes(key) && typeof value === 'function';
    // Other libraries read such keys to learn what sort of stream they have, which must not throw.
    const isProbed = typeof key === 'symbol' || key.startsWith('_') || key === 'pipe';
    if (key in guarded || (isProbed && !closes)) continue;
    const close = async (...args: unknown[]): Promise<void> => {
      await invoke(original, key, ...args);
    };
    const refuse = (): never => {
      throw new ConfigurationError(
        `The result of ${method ?? 'a function'}`,
        `a use of its ${String(key)}, which no rule has judged`,
        'Read it with for await. To give more, return { total, rows: postFilter(rule)(rows) }.',
      );
    };
    const get = (): unknown => {
      const field: unknown = Reflect.get(original, key);
      return showsScalars && !isObject(field) ? field : refuse();
    };
    const member = typeof value === 'function' ? { value: closes ? close : refuse } : { get };
    Object.defineProperty(guarded, key, { ...member, enumerable });
  }
}

/**
 * Gives `guarded` the members of a cursor, a page or a lazy query that no further rule judges. Its
 * methods run as the caller until the caller's access ends. Their results go through `guard`.
 */
export function forwardMembers(
  guarded: object,
  original: object,
  call: Call,
  guard: (result: unknown) => unknown,
): void {
  const confirm = (): void => {
    const ending = endingOf(LIFETIME, call);
    if (ending) throw ending.error;
  };
  const give = (result: unknown): unknown => {
    // The end of access closes the cursor, which may cut short a read that is under way.
    if (isPlainPromise(result)) return result.finally(confirm).then(give);
    return result === original ? guarded : guard(result);
  };
  const callMethod = (key: PropertyKey, ...args: unknown[]): unknown => {
    if (isPromiseMethod(key) && isThenable(original)) {
      const awaited = inScope(call.owner, async () => give(await original));
      return invoke(awaited, key, ...args);
    }
    // The program must still be able to clean up after the end.
    const cleansUp = CLOSING_METHODS.includes(key) || key in EventEmitter.prototype;
    if (!cleansUp) confirm();
    const result = inScope(call.owner, () => invoke(original, key, ...args));
    return cleansUp && result !== original ? result : give(result);
  };
  for (const [key, { value, enumerable }] of propertiesOf(original)) {
    if (Object.hasOwn(guarded, key)) continue;
    const member =
      typeof value === 'function'
        ? { value: callMethod.bind(undefined, key), writable: true }
        : {
            get: (): unknown => Reflect.get(original, key),
            set: (given: unknown) => Reflect.set(original, key, given),
          };
    Object.defineProperty(guarded, key, { ...member, enumerable, configurable: true });
  }
}
