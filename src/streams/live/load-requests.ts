import type { EntityKey } from '../recheck-keys.js';
import { idOf, type EntityId } from './entity-update.js';

/** With more keys than this, loading everything is likely to be quicker. */
const MAX_KEYS = 10_000;

/** The entities that a load is about, or undefined for all of them. */
export type LoadKeys = ReadonlyMap<EntityId, EntityKey> | undefined;

/** The rechecks that no load has started on yet, merged into one. */
export class LoadRequests {
  private wanted: Map<EntityId, EntityKey> | 'everything' | undefined = undefined;

  get isEmpty(): boolean {
    return this.wanted === undefined;
  }

  add(keys: readonly EntityKey[] | undefined): void {
    if (this.wanted === 'everything' || keys?.length === 0) return;
    const merged = this.wanted ?? new Map<EntityId, EntityKey>();
    for (const key of keys ?? []) merged.set(idOf(key), key);
    this.wanted = keys && merged.size <= MAX_KEYS ? merged : 'everything';
  }

  take(): LoadKeys {
    const { wanted } = this;
    this.wanted = undefined;
    return wanted === 'everything' ? undefined : wanted;
  }
}
