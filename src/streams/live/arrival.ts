import { notAwaited, throwConfigError } from '../../foundation/validate.js';
import type { EntityKey, LiveSettings } from './settings.js';

/** A change, or a row of a load. */
export interface Arrival {
  readonly entity: unknown;
  readonly key: EntityKey;
  /** The key as text, since one driver's `7` is another's `'7'`. */
  readonly id: string;
  readonly deleted: boolean;
  readonly loaded: boolean;
}

/** Reads an entity's key, and whether it is a deletion. Throws what those functions throw. */
export function arrivalOf(settings: LiveSettings, entity: unknown, loaded: boolean): Arrival {
  const key = settings.key(entity);
  const isKey = typeof key === 'string' || typeof key === 'bigint' || Number.isFinite(key);
  if (!isKey) {
    const fix = Array.isArray(entity)
      ? 'It was given an array: have the stream emit its entities one by one, as with mergeAll().'
      : 'Give each change and each loaded entity a string, a number or a bigint.';
    throwConfigError("liveView key's result", key, fix);
  }
  const deleted = settings.isDeleted?.(entity);
  notAwaited("liveView isDeleted's result", deleted, 'Answer at once: it is not awaited.');
  return { entity, key: key as EntityKey, id: String(key), deleted: Boolean(deleted), loaded };
}
