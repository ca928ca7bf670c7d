// All that this package keeps in the async context. It is one storage, since each further one slows
// every Promise, and costs a synchronous source another look-up for each element.
import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from './process-wide.js';
import type { Weak } from './weak.js';

/** What the running code is part of. The layers above give each field its type. */
export interface Ambient {
  readonly scope: object | undefined;
  readonly connection: object | undefined;
  readonly opening: object | undefined;
  readonly rechecked: Weak<object> | undefined;
}

const NOTHING: Ambient = {
  scope: undefined,
  connection: undefined,
  opening: undefined,
  rechecked: undefined,
};

const storage = processWide('ambient', () => new AsyncLocalStorage<Ambient>());

/** What the running code is part of. */
export function ambient(): Ambient {
  return storage.getStore() ?? NOTHING;
}

/** Calls `fn` as part of exactly these. */
export function inAmbient<R, A>(next: Ambient, fn: (argument?: A) => R, argument?: A): R {
  return storage.run(next, fn, argument);
}
