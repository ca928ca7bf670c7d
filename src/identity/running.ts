// Keeps track of the `runWith` calls that are on the call stack. If one of them returns a
// subscription, as in `runWith(bob, () => stream.subscribe())`, the program meant that subscription
// to be Bob's.
import { processWide } from '../foundation/process-wide.js';
import { currentScope, inScope, type Scope } from './scope.js';

/** A `runWith` whose function has not returned yet. */
interface Running {
  readonly scope: Scope;
  listeners?: ((result: unknown) => void)[];
}

const stack = processWide('running', (): Running[] => []);

/**
 * Calls `fn` in the scope, and then gives its result to the listeners that `afterRunWith` added
 * meanwhile.
 */
export function runTracked<R>(scope: Scope, fn: () => R): R {
  const running: Running = { scope };
  let result: R | undefined;
  stack.push(running);
  try {
    return (result = inScope(scope, fn));
  } finally {
    stack.pop();
    if (running.listeners) for (const listener of running.listeners) listener(result);
  }
}

/**
 * If the scope comes from a `runWith` that is still on the call stack, calls `listener` with what
 * its function returns. Otherwise calls it at once, with nothing.
 */
export function afterRunWith(listener: (result: unknown) => void): void {
  const running = stack.at(-1);
  if (running && running.scope === currentScope()) (running.listeners ??= []).push(listener);
  else listener(undefined);
}
