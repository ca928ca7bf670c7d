import { failed } from '../../core/verdict.js';
import { flag } from '../../foundation/validate.js';
import { snapshotTextOf } from './snapshot-text.js';
import type { EntityKey, LiveEvent, LiveSettings } from './settings.js';

/** One entity that the client has. */
export interface Held {
  /** As the client knows it. */
  readonly key: EntityKey;
  /** Kept only if it will be judged or compared again. */
  readonly entity: unknown;
  readonly likeness: string | undefined;
}

type Event = LiveEvent<unknown> | undefined;

/** What the client has been told, by the text of each key. It gives the event that changes that, if any. */
export class ClientCopy {
  private confirmed = new Map<string, Held>();
  /** What the load under way has yet to show again. */
  private doubted = new Map<string, Held>();

  constructor(private readonly settings: LiveSettings) {}

  /** Whether there is room for this entity. What is about to be removed does not count. */
  overflow(id: string): ReturnType<typeof failed> | undefined {
    const { maxEntities } = this.settings;
    if (this.confirmed.size < maxEntities || this.confirmed.has(id)) return undefined;
    const problem = `liveView has more than ${maxEntities} visible entities.`;
    return failed('BACKLOG_FULL', `${problem} Narrow the view, or raise maxEntities.`);
  }

  /** Starts a load: all that the client has is in doubt until it is set again. */
  doubtAll(): void {
    this.doubted = this.confirmed;
    this.confirmed = new Map();
  }

  /** The entities that are still in doubt. */
  get inDoubt(): ReadonlyMap<string, Held> {
    return this.doubted;
  }

  /** `value` is what the client may see of `entity`. If that is `loaded`, the client may have it already. */
  set(id: string, key: EntityKey, entity: unknown, value: unknown, loaded: boolean): Event {
    const { load, equals, fields } = this.settings;
    const held = this.confirmed.get(id) ?? this.doubted.get(id);
    const likeness = (load ?? fields) && !equals ? snapshotTextOf(value) : undefined;
    const isKnown = held && loaded && this.isSame(held, entity, likeness);
    const kept = load && !equals ? undefined : entity;
    const now = isKnown ? held : { key: held?.key ?? key, entity: kept, likeness };
    this.doubted.delete(id);
    this.confirmed.set(id, now);
    return isKnown ? undefined : { type: 'set', key: now.key, value };
  }

  remove(id: string): Event {
    const held = this.confirmed.get(id) ?? this.doubted.get(id);
    if (!held) return undefined;
    this.confirmed.delete(id);
    this.doubted.delete(id);
    return { type: 'remove', key: held.key };
  }

  private isSame(held: Held, entity: unknown, likeness: string | undefined): boolean {
    const { load, equals, fields } = this.settings;
    if (!load && !fields) return true;
    if (equals) return flag("liveView equals's result", equals(held.entity, entity));
    return likeness !== undefined && likeness === held.likeness;
  }
}
