import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from '../foundation/process-wide.js';
import { callable } from '../foundation/validate.js';
import { anonymous, requireAuthentication, type Authentication } from './authentication.js';

/** Who is in scope. Nobody differs from `anonymous`: it conflicts with no stream's owner. */
export type Scope = Authentication | undefined;

const storage = processWide('scope', () => new AsyncLocalStorage<Scope>());

/** Who is in scope now. */
export function currentScope(): Scope {
  return storage.getStore();
}

/** Calls `fn` with exactly this scope, which may be nobody. */
export function inScope<R>(scope: Scope, fn: () => R): R;
export function inScope<R, A>(scope: Scope, fn: (argument: A) => R, argument: A): R;
export function inScope<R, A>(scope: Scope, fn: (argument?: A) => R, argument?: A): R {
  return storage.getStore() === scope ? fn(argument) : storage.run(scope, fn, argument);
}

/** Calls `fn` as this user. The identity follows every asynchronous step that `fn` starts. */
export function runWith<R>(authentication: Authentication, fn: () => R): R {
  requireAuthentication('runWith authentication', authentication);
  return storage.run(authentication, callable('runWith fn', fn));
}

/** The identity in scope, or `anonymous`. */
export function currentAuthentication(): Authentication {
  return storage.getStore() ?? anonymous;
}
