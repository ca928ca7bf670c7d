import type { Authentication, BulkOptions } from '../../index.js';
import { callable, isThenable, knownOptions, text } from '../../internals.js';

/** A resource or a user, as a policy engine knows it. */
export interface Entity {
  type: string;
  id: string | number | bigint;
  /** Plain data for the policy. OpenFGA and SpiceDB have no use for it: they take `context`. */
  attributes?: object;
  /** For Cerbos: which of its scoped policies apply, and in which version. */
  scope?: string;
  policyVersion?: string;
}

/** The options that every engine shares. */
export interface EngineOptions<T> extends BulkOptions {
  /** The action, relation or permission to ask about. */
  action: string | ((element: T) => string);
  resource: (element: T) => Entity;
  /** Overrides the default: type `user`, the name as id, and the roles without their prefix. */
  user?: (authentication: Authentication) => Partial<Entity> & { roles?: readonly string[] };
}

/** The further options of engines whose calls can hold several users. */
export interface MultiUserOptions<T> extends EngineOptions<T> {
  /** Batch across streams and users, as `sharedBulk` does. */
  shared?: boolean;
  /** Data for the policy's conditions. */
  context?: (element: T, authentication: Authentication) => object;
}

/** Validates `action` and `resource`, and throws on any other option that is not in `known`. */
export function checkOptions(
  name: string,
  options: { action: unknown; resource: unknown },
  known: readonly string[],
): void {
  knownOptions(name, options, ['action', 'resource', ...known]);
  if (typeof options.action !== 'function') text(`${name} action`, options.action);
  callable(`${name} resource`, options.resource);
}

/** Throws unless the `resource` or `user` option gave its result at once, with only these keys. */
export function checkResult(option: 'resource' | 'user', given: object, known: string[]): void {
  if (isThenable(given)) {
    given.then(undefined, () => undefined);
    throw new TypeError(`The ${option} option returned a Promise. Load the data beforehand.`);
  }
  for (const key of Object.keys(given)) {
    if (known.includes(key)) continue;
    const place = known.includes('attributes') ? 'in attributes' : 'from the context option';
    throw new TypeError(
      `The ${option} option returned "${key}", which no policy would see. ` +
        `Return only ${known.join(', ')}, and give other data ${place}.`,
    );
  }
}

/** The action to ask about for this element. */
export function actionFor<T>({ action }: Pick<EngineOptions<T>, 'action'>, element: T): unknown {
  return typeof action === 'function' ? action(element) : action;
}

/** Names a rule's function for errors and the audit: `cerbos('read')`. */
export function withRuleName<F extends object>(
  engine: string,
  { action }: Pick<EngineOptions<never>, 'action'>,
  fn: F,
): F {
  const shown = typeof action === 'function' ? action.name || 'action' : `'${action}'`;
  return Object.defineProperty(fn, 'name', { value: `${engine}(${shown})` });
}
