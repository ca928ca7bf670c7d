import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from '../foundation/process-wide.js';

// Not part of the scope: a stream's guards run as their own owners, whoever serves it.
const storage = processWide('openings', () => new AsyncLocalStorage<object | undefined>());

/** The opening of whoever started the stream whose code is running, if there is one. */
export function startupContext(): object | undefined {
  return storage.getStore();
}

/** Calls `fn` in exactly these surroundings. */
export function inStartupContext<R>(opening: object | undefined, fn: () => R): R {
  return storage.getStore() === opening ? fn() : storage.run(opening, fn);
}
