import { ConfigurationError } from '../foundation/errors.js';
import { internalsOf, type Authentication } from './authentication.js';
import { signalOf, withSignal, type Scope } from './scope.js';

/** Whether two authentications name one person, whatever else they hold. */
export function sameUser(a: Authentication, b: Authentication): boolean {
  return a.name === b.name && (a.level === 'anonymous') === (b.level === 'anonymous');
}

/** An operator's owner, from who applied it and who started the stream. */
export function resolveOwner(operator: string, applied: Scope, started: Scope): Scope {
  if (applied && started && !sameUser(applied, started)) {
    throw new ConfigurationError(
      `${operator} authentication`,
      'a stream that was built as one user and started as another',
      'Build the pipeline for each user (wrap it in defer), build it outside any runWith, ' +
        'or name its owner with the authentication option.',
    );
  }
  return applied ?? started;
}

/** The same user without `runAs` extras. */
export function withoutExtras(scope: Scope): Scope {
  const base = scope && internalsOf(scope).base;
  return base ? withSignal(base, signalOf(scope)) : scope;
}

/** The scope's signal, unless the stream is somebody else's and so may outlive that scope. */
export function signalFor(owner: Scope, scope: Scope): AbortSignal | undefined {
  const signal = signalOf(scope);
  return signal && scope && (!owner || sameUser(owner, scope)) ? signal : undefined;
}
