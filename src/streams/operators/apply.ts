import { bareCall, type Call } from '../../core/call.js';
import type { Check } from '../checks.js';
import { resolveOwner, signalFor } from '../../identity/owner.js';
import { currentScope, scopeOf, authenticationOf, type Scope } from '../../identity/scope.js';

/** The owner that an option names, with the signal in scope if that is the same user's. */
function namedOwner({ authentication }: Check): Scope {
  if (!authentication) return undefined;
  const scope = currentScope();
  if (authenticationOf(scope) === authentication) return scope;
  return scopeOf(authentication, signalFor(authentication, scope));
}

/** Notes who is applying an operator, and returns what settles the owner when its stream starts. */
export function appliedNow(check: Check): (started: Scope) => Call {
  const [applied, named] = [currentScope(), namedOwner(check)];
  return (started) => bareCall(named ?? resolveOwner(check.name, applied, started), check.target);
}

/** A call owned by the user in the `authentication` option, or else by the user in scope. */
export function callOf(check: Check): Call {
  return bareCall(namedOwner(check) ?? currentScope(), check.target);
}
