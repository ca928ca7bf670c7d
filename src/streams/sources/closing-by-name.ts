// Safety net. Frees an iterable whose iterator cannot, by calling a method with a name such as `close`.
// It misses other names, and takes a shared object for a private one unless that has a method such as
// `publish`. The sound forms are an iterator whose `return` frees it, and Ix's `defer` for a shared one.
import { hasMethod, invoke } from '../../foundation/type-checks.js';

/** The names under which libraries let a reader close what it was given. */
export const CLOSERS: readonly PropertyKey[] = [
  'close',
  Reflect.get(Symbol, 'asyncDispose'),
  Reflect.get(Symbol, 'dispose'),
  'destroy',
  'cancel',
  'unsubscribe',
];

/** What only a channel has, which others write to and read from as well. */
const CHANNEL_METHODS = ['publish', 'push', 'send', 'write', 'put', 'enqueue', 'subscribe'];

/** The function that closes the value, if it seems to have one that is its reader's to call. */
export function closerOf(value: object): (() => unknown) | undefined {
  if (hasMethod(value, 'unsubscribe') && !hasMethod(value, 'subscribe')) {
    return () => invoke(value, 'unsubscribe');
  }
  // Closing a channel for one reader would close it for them all.
  if (CHANNEL_METHODS.some((key) => hasMethod(value, key))) return undefined;
  const isCursor = hasMethod(value, 'next') || hasMethod(value, 'read');
  if (!isCursor && hasMethod(value, 'emit')) return undefined;
  const key = CLOSERS.find((each) => hasMethod(value, each));
  if (key !== undefined) return () => invoke(value, key);
  // Generated HTTP clients give a streamed response the controller of its request.
  const controller: unknown = 'controller' in value ? value.controller : undefined;
  return controller instanceof AbortController ? controller.abort.bind(controller) : undefined;
}
