import { ConfigurationError } from '../foundation/errors.js';
import { internalsOf, type Authentication } from './authentication.js';
import { scopeOf, signalOf, authenticationOf, type Scope } from './scope.js';

/** Whether two authentications name one person, whatever else they hold. */
export function sameUser(a: Authentication, b: Authentication): boolean {
  return a.name === b.name && (a.level === 'anonymous') === (b.level === 'anonymous');
}

/**
 * An operator's owner: the user in scope when it was applied,
 * or else the one who started the stream.
 */
export function resolveOwner(operator: string, applied: Scope, started: Scope): Scope {
  if (applied && started && !sameUser(applied, started)) {
    throw new ConfigurationError(
      `${operator} authentication`,
      'a stream that was built as one user and started as another',
      'Build the pipeline for each user (wrap it in defer), build it outside any runWith, ' +
        'or name its owner with bindAuthentication or the authentication option.',
    );
  }
  return applied ?? started;
}

/** The same user without `runAs` extras. */
export function withoutExtras(scope: Scope): Scope {
  const base = scope && internalsOf(scope).base;
  return base ? scopeOf(base, signalOf(scope)) : scope;
}

/** The authentication that the program made, without a scope's signal or `runAs` extras. */
export function plainUser(scope: Scope): Scope {
  return authenticationOf(withoutExtras(scope));
}

/**
 * The scope's signal. There is none if the stream belongs to another user, since it may then
 * outlive the scope.
 */
export function signalFor(owner: Scope, scope: Scope): AbortSignal | undefined {
  const signal = signalOf(scope);
  return signal && scope && (!owner || sameUser(owner, scope)) ? signal : undefined;
}
