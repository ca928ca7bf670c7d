import { inScope } from '../../identity/scope.js';
import { idOf, type EntityId } from '../live/entity-update.js';
import { isEntityKey } from '../recheck-keys.js';
import type { WatchedView } from './interest.js';

type KeyFunction = WatchedView['key'];

/** The id that a view's `key` gives, or undefined if it gives none. */
export function idBy(key: KeyFunction, change: unknown): EntityId | undefined {
  try {
    const given = key(change);
    return isEntityKey(given) ? idOf(given) : undefined;
  } catch {
    // The view calls `key` too, and reports the error.
    return undefined;
  }
}

/** Finds the live views that hold an entity. */
export class Holdings<View> {
  private readonly holders = new Map<EntityId, Set<View>>();
  /** How many views use each function. Two functions may differ, so each must be called. */
  private readonly keyFunctions = new Map<KeyFunction, number>();

  /** Counts a view that uses this function in, with 1, or out, with -1. */
  count(key: KeyFunction, change: 1 | -1): void {
    const views = (this.keyFunctions.get(key) ?? 0) + change;
    if (views > 0) this.keyFunctions.set(key, views);
    else this.keyFunctions.delete(key);
  }

  add(id: EntityId, view: View): void {
    this.holders.set(id, (this.holders.get(id) ?? new Set<View>()).add(view));
  }

  delete(id: EntityId, view: View): void {
    const views = this.holders.get(id);
    if (views?.delete(view) && views.size === 0) this.holders.delete(id);
  }

  /**
   * Calls `found` once or more for each view that may hold the changed entity. Returns false if
   * the change has no key.
   */
  find(change: unknown, found: (view: View) => void): boolean {
    if (this.keyFunctions.size === 0) return true;
    return inScope(undefined, () => {
      let last: EntityId | undefined;
      for (const key of this.keyFunctions.keys()) {
        const id = idBy(key, change);
        if (id === undefined) return false;
        if (id !== last) this.holders.get(id)?.forEach(found);
        last = id;
      }
      return true;
    });
  }
}
