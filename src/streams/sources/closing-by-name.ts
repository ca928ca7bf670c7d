// Safety net. Frees an iterable whose iterator cannot do so, by calling a method such as `close`.
// It catches: an idle or unread source that has one of the methods in `CLOSERS`.
// It misses: methods with other names. It also takes a shared object for a private one, unless the
// object has a method such as `publish`.
// The sound forms are an iterator whose `return` frees the source, and Ix's `defer` for a shared
// source.
import { hasMethod, invoke } from '../../foundation/type-checks.js';

/** The usual names of a method that closes a stream or a cursor, in order of preference. */
export const CLOSE_METHODS: readonly PropertyKey[] = [
  'close',
  Reflect.get(Symbol, 'asyncDispose'),
  Reflect.get(Symbol, 'dispose'),
  'destroy',
  'cancel',
  'unsubscribe',
];

/**
 * An object with one of these methods is taken for a channel, which has other readers and writers.
 */
const CHANNEL_METHODS = ['publish', 'push', 'send', 'write', 'put', 'enqueue', 'subscribe'];

/** A function that closes the value, if the value seems to have one and to have only one reader. */
export function closerOf(value: object): (() => unknown) | undefined {
  if (hasMethod(value, 'unsubscribe') && !hasMethod(value, 'subscribe')) {
    return () => invoke(value, 'unsubscribe');
  }
  // Closing a channel for one reader would close it for them all.
  if (CHANNEL_METHODS.some((key) => hasMethod(value, key))) return undefined;
  const isCursor = hasMethod(value, 'next') || hasMethod(value, 'read');
  if (!isCursor && hasMethod(value, 'emit')) return undefined;
  const key = CLOSE_METHODS.find((each) => hasMethod(value, each));
  if (key !== undefined) return () => invoke(value, key);
  // Generated HTTP clients put the request's AbortController on a streamed response.
  const controller: unknown = 'controller' in value ? value.controller : undefined;
  return controller instanceof AbortController ? controller.abort.bind(controller) : undefined;
}
