import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from './process-wide.js';

// It is kept apart from the user's scope: a stream's guards run as their own owners, whoever serves
// it.
const storage = processWide('openings', () => new AsyncLocalStorage<object | undefined>());

/** The `Opening` of the response or live view that started the running code, if one did. */
export function startupContext(): object | undefined {
  return storage.getStore();
}

/** Calls `fn` as part of exactly this opening, or of none. */
export function inStartupContext<R>(opening: object | undefined, fn: () => R): R {
  return storage.getStore() === opening ? fn() : storage.run(opening, fn);
}
