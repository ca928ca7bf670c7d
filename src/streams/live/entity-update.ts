import { requireSynchronous, throwConfigError } from '../../foundation/validate.js';
import { isEntityKey, type EntityKey } from '../recheck-keys.js';
import type { LiveSettings } from './settings.js';

/** A key in the form in which equal keys are `===`. */
export type EntityId = string | number;

/** One database driver gives `7` where another gives `'7'`. A number takes less memory. */
export function idOf(key: EntityKey): EntityId {
  if (typeof key === 'number') return key;
  const text = String(key);
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text ? number : text;
}

/** One change from the stream of changes, or one row of a load, with its key. */
export interface EntityUpdate {
  readonly entity: unknown;
  readonly key: EntityKey;
  readonly id: EntityId;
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
  if (!isEntityKey(key)) {
    const fix = Array.isArray(entity)
      ? 'It was given an array: have the stream emit its entities one by one, as with mergeAll().'
      : 'Give each change and each loaded entity a string, a number or a bigint.';
    throwConfigError("liveView key's result", key, fix);
  }
  const deleted = settings.isDeleted?.(entity);
  requireSynchronous("liveView isDeleted's result", deleted, 'Answer at once: it is not awaited.');
  return { entity, key, id: idOf(key), deleted: Boolean(deleted), isFromLoad };
}
