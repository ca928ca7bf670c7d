import { hasMethod, hasMethods, invoke, tagOf } from '../../foundation/type-checks.js';
import type { SourceHandler } from './source.js';

const NAMED_METHODS: readonly PropertyKey[] = ['close', 'destroy', 'cancel', 'unsubscribe'];

/** The closing methods, in order of preference. docs/reference/sources.md lists them. */
export const CLOSING_METHODS: readonly PropertyKey[] = [
  ...NAMED_METHODS,
  Reflect.get(Symbol, 'asyncDispose'),
  Reflect.get(Symbol, 'dispose'),
];

/** Whether the value is its own iterator. A MongoDB cursor is not: its `next` gives a bare row. */
export function isIterator(value: object): boolean {
  if (!hasMethod(value, 'next') || hasMethod(value, 'hasNext')) return false;
  const iterate: unknown = Reflect.get(value, Symbol.asyncIterator);
  return typeof iterate === 'function' && tagOf(iterate) !== 'AsyncGeneratorFunction';
}

/** A function that calls the value's own closing method, if it has one. */
export function closerOf(value: object): (() => unknown) | undefined {
  // A NATS subscription has a `close` too, which does not tell the server.
  const isSubscription = hasMethod(value, 'unsubscribe') && !hasMethod(value, 'subscribe');
  // Since Node 24 every generator has a `Symbol.asyncDispose`, which only calls its `return`.
  const methods = hasMethods(value, 'next', 'return') ? NAMED_METHODS : CLOSING_METHODS;
  const key = isSubscription ? 'unsubscribe' : methods.find((each) => hasMethod(value, each));
  if (key !== undefined) return () => invoke(value, key);
  // Generated HTTP clients put the request's AbortController on a streamed response.
  const controller: unknown = 'controller' in value ? value.controller : undefined;
  return controller instanceof AbortController ? controller.abort.bind(controller) : undefined;
}

/**
 * Handles iterators, cursors such as `fs.Dir`, and any iterable of an unknown kind. A closing
 * method is called only if `mayClose` is set.
 */
export function handleCursor(value: object, mayClose: boolean): SourceHandler {
  const closer = mayClose ? closerOf(value) : undefined;
  if (!closer) {
    if (!hasMethods(value, 'next', 'return')) return { oneShot: isIterator(value) };
    const generator = tagOf(value) === 'AsyncGenerator';
    return { oneShot: true, free: (final) => (final || !generator) && invoke(value, 'return') };
  }
  let closed = false;
  const close = async (): Promise<void> => {
    // The source's own iterator may have closed it.
    if (closed || Reflect.get(value, 'closed') === true) return;
    closed = true;
    try {
      await closer();
    } catch (error) {
      // An `fs.Dir` has no other way to say so.
      if ((error as { code?: unknown } | undefined)?.code !== 'ERR_DIR_CLOSED') throw error;
    }
  };
  return { oneShot: true, free: close, close };
}
