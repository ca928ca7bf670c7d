// A coalescing function may ask its own rule, as for a document's folder. Those questions need
// slots of their own, or they would wait behind the calls that wait for them. So such a function
// runs in a scope of another group: one group for each level of nesting.
import { processWide } from '../../foundation/process-wide.js';
import { anonymous, type Authentication } from '../../identity/authentication.js';
import { groupOf, scopeOf, authenticationOf, type Scope } from '../../identity/scope.js';

const innerScopes = processWide('inner scopes', () => new WeakMap<object, Authentication>());

/** The scope for a call that answers this owner's questions. */
export function scopeWithin(owner: Scope): Authentication {
  const group = groupOf(owner) ?? {};
  const scope =
    innerScopes.get(group) ?? scopeOf(authenticationOf(owner) ?? anonymous, undefined, {});
  innerScopes.set(group, scope);
  return scope;
}
