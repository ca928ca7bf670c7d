import type { Subscriber } from 'rxjs';
import { startTimer, type Cancel } from '../../foundation/clock.js';
import { Groups } from '../../foundation/groups.js';
import { recheckKeys, type EntityKey } from '../../streams/recheck-keys.js';

/** For how long after a change the next ones are merged. */
const MERGE_MS = 10;
/** Each view goes through all the keys that it is told, so a burst of more rechecks everything. */
const MOST_MERGED_KEYS = 1000;

/** Tells the subscribers of `changesFor` of changes: of a lone one at once, and of a burst as one. */
export class Rechecks {
  readonly streams = new Groups<Subscriber<unknown>>();
  /** For each name that has just been told, or undefined for all: the changes that have come since. */
  private waiting = new Map<string | undefined, Set<EntityKey> | 'everything'>();
  private cancelTimer: Cancel | undefined;

  add(name: string | undefined, keys: readonly EntityKey[] | undefined): void {
    const merged = this.waiting.get(name);
    this.cancelTimer ??= startTimer(MERGE_MS, this.flush.bind(this), true);
    if (!merged) {
      this.waiting.set(name, new Set());
      this.tell(name, keys);
    } else if (merged !== 'everything') {
      for (const key of keys ?? []) merged.add(key);
      if (!keys || merged.size > MOST_MERGED_KEYS) this.waiting.set(name, 'everything');
    }
  }

  /** Tells the changes that are waiting. */
  flush(): void {
    const { waiting } = this;
    this.waiting = new Map();
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    for (const [name, keys] of waiting) {
      if (keys === 'everything') this.tell(name, undefined);
      else if (keys.size > 0) this.tell(name, [...keys]);
    }
  }

  private tell(name: string | undefined, keys: readonly EntityKey[] | undefined): void {
    const streams = this.streams.list(name);
    const trigger = keys && streams.length > 0 ? recheckKeys(keys) : undefined;
    for (const stream of streams) stream.next(trigger);
  }
}
