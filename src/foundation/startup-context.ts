import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from './process-wide.js';
import { weakReferenceTo, type Weak } from './weak.js';

/** What started the running code. One storage holds both, since each slows every Promise. */
interface Starters {
  readonly opening?: object | undefined;
  readonly rechecked?: Weak<object> | undefined;
}

// It is kept apart from the user's scope: a stream's guards run as their own owners, whoever serves
// it.
const storage = processWide('openings', () => new AsyncLocalStorage<Starters>());

/** The `Opening` of the response or live view that started the running code, if one did. */
export function startupContext(): object | undefined {
  return storage.getStore()?.opening;
}

/** Calls `fn` as part of exactly this opening, or of none. */
export function inStartupContext<R>(opening: object | undefined, fn: () => R): R {
  const now = storage.getStore();
  return now?.opening === opening ? fn() : storage.run({ opening, rechecked: now?.rechecked }, fn);
}

/** The `Evaluation` of the live view or `whileAuthorized` that started the running code, if one did. */
export function recheckedStream(): object | undefined {
  return storage.getStore()?.rechecked?.deref();
}

/** Calls `fn` as part of the stream that has this evaluation. */
export function inRecheckedStream(evaluation: object, fn: () => void): void {
  storage.run({ opening: startupContext(), rechecked: weakReferenceTo(evaluation) }, fn);
}
