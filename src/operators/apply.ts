import { bareCall, type Call } from '../evaluation/call.js';
import type { Check } from '../engine/check.js';
import { resolveOwner, signalFor } from '../identity/owner.js';
import { currentScope, withSignal, type Scope } from '../identity/scope.js';

/** The owner that an option names, with the signal in scope if that is the same user's. */
export function namedOwner({ authentication }: Check): Scope {
  return authentication && withSignal(authentication, signalFor(authentication, currentScope()));
}

/** Notes who is applying an operator, and returns what settles the owner when its stream starts. */
export function appliedNow(check: Check): (started: Scope) => Call {
  const [applied, named] = [currentScope(), namedOwner(check)];
  return (started) => bareCall(named ?? resolveOwner(check.name, applied, started));
}
