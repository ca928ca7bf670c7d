import { bareCall, type Call } from '../engine/call.js';
import type { Stage } from '../engine/stage.js';
import { resolveOwner, signalFor } from '../identity/owner.js';
import { currentScope, withSignal, type Scope } from '../identity/scope.js';

/** Notes who is applying an operator, and returns what settles the owner when its stream starts. */
export function appliedNow({ name, authentication }: Stage): (started: Scope) => Call {
  const applied = currentScope();
  const named = authentication && withSignal(authentication, signalFor(authentication, applied));
  return (started) => bareCall(named ?? resolveOwner(name, applied, started));
}
