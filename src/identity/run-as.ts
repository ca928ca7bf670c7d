import { callable, knownOptions } from '../foundation/validate.js';
import {
  internalsOf,
  namedAuthorities,
  withAuthorities,
  type Authentication,
} from './authentication.js';
import { withLiveFields } from './live-authentication.js';
import { withoutExtras } from './owner.js';
import { runInNewScope } from './run-with.js';
import { currentAuthentication, currentScope, signalOf } from './scope.js';

function elevate(user: Authentication, extras: readonly string[]): Authentication {
  const base = withoutExtras(user);
  const internals = internalsOf(user);
  const { life } = internals;
  const extend = (from: Authentication): Authentication =>
    life?.revocation === undefined
      ? withAuthorities(from, [...from.authorities, ...extras], {
          base,
          claims: internalsOf(from).claims,
        })
      : from;
  if (!life) return extend(user);

  let from = internals.snapshot();
  let extended = extend(from);
  const snapshot = (): Authentication => {
    if (from !== internals.snapshot()) extended = extend((from = internals.snapshot()));
    return extended;
  };
  return withLiveFields({}, snapshot, life, base);
}

/**
 * Calls `fn` as the same user with extra authorities. No hierarchy widens them.
 *
 * @example
 * ```ts
 * import { runAs } from 'stream-authz';
 *
 * const everything = runAs({ roles: ['AUDITOR'] }, () => documents.list());
 * ```
 */
export function runAs<R>(
  extras: { roles?: readonly string[]; authorities?: readonly string[] },
  fn: () => R,
): R {
  knownOptions('runAs', extras, ['roles', 'authorities']);
  const elevated = elevate(currentAuthentication(), namedAuthorities('runAs', extras));
  return runInNewScope(elevated, signalOf(currentScope()), callable('runAs fn', fn));
}
