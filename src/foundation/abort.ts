import type { Cancel } from './clock.js';
import { entryOf } from './maps.js';

const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function notify(this: AbortSignal): void {
  for (const listener of listenersOf.get(this) ?? []) listener();
}

/**
 * Calls `listener` when the signal aborts. All listeners of one signal share one event listener,
 * because Node warns of a leak when a signal gets its eleventh.
 */
export function onAbort(signal: AbortSignal, listener: () => void): Cancel {
  const listeners = entryOf(listenersOf, signal, () => new Set());
  if (listeners.size === 0) signal.addEventListener('abort', notify);
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) signal.removeEventListener('abort', notify);
  };
}
