import { abortSignal, callable, knownOptions, optional } from '../foundation/validate.js';
import { requireAuthentication, type Authentication } from './authentication.js';
import { bindResult } from './bind.js';
import { inScope, scopeOf } from './scope.js';

/**
 * Calls `fn` as this user, who stays in scope across `await`, timers and new connections. When
 * `signal` aborts, the guarded streams and calls of this scope end with its reason. An Observable
 * that `fn` returns is subscribed to as this user.
 *
 * @example
 * ```ts
 * import { runWith } from 'stream-authz';
 *
 * runWith(alice, () => documents.list().subscribe(show));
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
  return runInNewScope(authentication, signal, fn);
}

/** What `runWith` and `runAs` do once their arguments are validated. */
export function runInNewScope<R>(
  user: Authentication,
  signal: AbortSignal | undefined,
  fn: () => R,
): R {
  const scope = scopeOf(user, signal, user.level === 'anonymous' ? {} : undefined);
  return bindResult(inScope(scope, fn), scope);
}
