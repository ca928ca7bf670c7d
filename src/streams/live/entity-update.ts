import { requireSynchronous, throwConfigError } from '../../foundation/validate.js';
import type { EntityKey, LiveSettings } from './settings.js';

/** One change from the stream of changes, or one row of a load, with its key. */
export interface EntityUpdate {
  readonly entity: unknown;
  readonly key: EntityKey;
  /** The key as a string, since one database driver gives `7` where another gives `'7'`. */
  readonly id: string;
  readonly deleted: boolean;
  readonly isFromLoad: boolean;
}

/** Calls the options `key` and `isDeleted` for an entity. An error of theirs is thrown on. */
export function readUpdate(
  settings: LiveSettings,
  entity: unknown,
  isFromLoad: boolean,
): EntityUpdate {
  const key = settings.key(entity);
  const isKey = typeof key === 'string' || typeof key === 'bigint' || Number.isFinite(key);
  if (!isKey) {
    const fix = Array.isArray(entity)
      ? 'It was given an array: have the stream emit its entities one by one, as with mergeAll().'
      : 'Give each change and each loaded entity a string, a number or a bigint.';
    throwConfigError("liveView key's result", key, fix);
  }
  const deleted = settings.isDeleted?.(entity);
  requireSynchronous("liveView isDeleted's result", deleted, 'Answer at once: it is not awaited.');
  return { entity, key: key as EntityKey, id: String(key), deleted: Boolean(deleted), isFromLoad };
}
