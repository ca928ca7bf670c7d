import { isObject } from '../foundation/type-checks.js';
import { list, throwConfigError } from '../foundation/validate.js';

/** What identifies an entity. */
export type EntityKey = string | number | bigint;

const KEYS = Symbol.for('stream-authz.recheck keys');

/** A value of `recheck` that names the entities concerned. */
export interface RecheckKeys {
  readonly keys: readonly EntityKey[];
}

/** Whether the value can identify an entity. */
export function isEntityKey(key: unknown): key is EntityKey {
  return typeof key === 'string' || typeof key === 'bigint' || Number.isFinite(key);
}

/** Validates a list of entities' keys, and returns a copy. */
export function readKeys(option: string, keys: unknown): EntityKey[] {
  const fix = 'Pass an array of strings, numbers or bigints.';
  const copy = list(option, keys, fix);
  return copy.every(isEntityKey) ? copy : throwConfigError(option, keys, fix);
}

/**
 * Emit this on a live view's `recheck`, and the view rechecks only the entities with these keys. Its
 * `load` gets them as `keys`.
 *
 * @example
 * ```ts
 * import { Subject } from 'rxjs';
 * import { recheckKeys } from 'stream-authz';
 *
 * const recheck = new Subject<unknown>();
 * recheck.next(recheckKeys([doc.id]));
 * ```
 */
export function recheckKeys(keys: readonly EntityKey[] | ReadonlySet<EntityKey>): RecheckKeys {
  return Object.freeze({ [KEYS]: true, keys: Object.freeze(readKeys('recheckKeys keys', keys)) });
}

/** The keys that a value of `recheck` names, or undefined if it is about everything. */
export function keysIn(value: unknown): readonly EntityKey[] | undefined {
  return isObject(value) && KEYS in value ? (value as unknown as RecheckKeys).keys : undefined;
}
