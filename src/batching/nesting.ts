// A coalescing function may ask its own rule, as for a document's folder. Those questions need slots of
// their own, or they would wait behind the calls that wait for them. So such a function runs in a scope
// with a signal that never aborts, which marks what it asks as one level further in.
import { processWide } from '../foundation/process-wide.js';
import { anonymous, type Authentication } from '../identity/authentication.js';
import { signalOf, withoutSignal, withSignal, type Scope } from '../identity/scope.js';

const scopes = processWide('nested scopes', () => ({
  byMark: new WeakMap<AbortSignal, Authentication>(),
  within: new WeakMap<Authentication, Authentication>(),
}));

/** What all the questions of one user, at one level, have in common. */
export function groupOf(owner: Scope): Authentication {
  const [user = anonymous, signal] = [withoutSignal(owner), signalOf(owner)];
  const marked = signal && scopes.byMark.get(signal);
  return marked && withoutSignal(marked) === user ? marked : user;
}

/** The scope for a call that answers this owner's questions. */
export function scopeWithin(owner: Scope): Authentication {
  const group = groupOf(owner);
  let scope = scopes.within.get(group);
  if (!scope) {
    const { signal } = new AbortController();
    scope = withSignal(withoutSignal(group) ?? group, signal);
    scopes.within.set(group, scope);
    scopes.byMark.set(signal, scope);
  }
  return scope;
}
