import { processWide } from '../foundation/process-wide.js';
import { abortSignal, callable, knownOptions, optional } from '../foundation/validate.js';
import { requireAuthentication, type Authentication } from './authentication.js';
import { bindResult } from './bind.js';
import { currentScope, inScope, scopeOf } from './scope.js';

/** A `runWith` whose function has not returned yet. */
interface Running {
  readonly scope: Authentication;
  listeners?: ((result: unknown) => void)[];
}

const stack = processWide('running', (): Running[] => []);

/**
 * Calls `fn` as this user, who stays in scope across `await`, timers and new connections. When
 * `signal` aborts, the guarded streams and calls of this scope end with its reason.
 *
 * @example
 * ```ts
 * import { runWith } from 'stream-authz';
 *
 * runWith(alice, () => documents.list().subscribe(send));
 * ```
 */
export function runWith<R>(
  authentication: Authentication,
  fn: () => R,
  options?: { signal?: AbortSignal },
): R {
  requireAuthentication('runWith authentication', authentication);
  callable('runWith fn', fn);
  if (options !== undefined) knownOptions('runWith', options, ['signal']);
  const signal = optional(abortSignal, 'runWith signal', options?.signal);
  return runInNewScope(authentication, signal, fn, 'runWith');
}

/** What `runWith` and `runAs` do once their arguments are validated. */
export function runInNewScope<R>(
  user: Authentication,
  signal: AbortSignal | undefined,
  fn: () => R,
  caller: 'runWith' | 'runAs',
): R {
  const running: Running = {
    scope: scopeOf(user, signal, user.level === 'anonymous' ? {} : undefined),
  };
  let result: R | undefined;
  stack.push(running);
  try {
    result = inScope(running.scope, fn);
    return bindResult(result, running.scope, caller);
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
