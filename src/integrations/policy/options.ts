import { ConfigurationError, type Authentication, type BulkOptions } from '../../index.js';

/** A resource or a user, as a policy engine knows it. */
export interface Entity {
  type: string;
  id: string | number | bigint;
  /** Plain data for the policy. OpenFGA and SpiceDB have no use for it: they take `context`. */
  attributes?: object;
}

/** The options that every engine shares. */
export interface EngineOptions<T> extends BulkOptions {
  /** The action, relation or permission to ask about. */
  action: string;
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

/** The further option of engines that can answer from a cache of their own. */
export interface RelationshipOptions<T> extends MultiUserOptions<T> {
  /** `'full'`, the default, sees every write; `'fast'` lets the engine use its cache. */
  consistency?: 'full' | 'fast';
}

/** Refuses an integration's option. */
export function refuseOption(engine: string, option: string, fix: string): never {
  throw new ConfigurationError(`${engine} ${option}`, 'a value that it cannot use', fix);
}

/** Checks what every engine needs, and refuses options that this one does not have. */
export function checkOptions(name: string, options: unknown, known: readonly string[]): void {
  const given = { ...(options as Record<string, unknown>) };
  if (typeof given.action !== 'string' || given.action === '')
    refuseOption(name, 'action', 'Pass a string.');
  if (typeof given.resource !== 'function') refuseOption(name, 'resource', 'Pass a function.');
  const all = ['action', 'resource', ...known];
  for (const [key, value] of Object.entries(given)) {
    if (value !== undefined && !all.includes(key))
      refuseOption(name, key, `The options are: ${all.join(', ')}.`);
  }
}

/** Whether the engine must see every write. */
export function wantsFullConsistency(name: string, consistency: unknown = 'full'): boolean {
  if (consistency !== 'full' && consistency !== 'fast')
    refuseOption(name, 'consistency', "Use 'full' or 'fast'.");
  return consistency === 'full';
}
