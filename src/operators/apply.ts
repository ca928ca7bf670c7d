import { bareCall, type Call } from '../engine/call.js';
import type { Stage } from '../engine/stage.js';
import { resolveOwner } from '../identity/owner.js';
import { currentScope, type Scope } from '../identity/scope.js';

/** Notes who is applying an operator, and returns what settles the owner when its stream starts. */
export function appliedNow(stage: Stage): (started: Scope) => Call {
  const applied = currentScope();
  return (started) => bareCall(stage.authentication ?? resolveOwner(stage.name, applied, started));
}
