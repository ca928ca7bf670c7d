import { failed, type Failed } from '../../core/verdict.js';
import { flag } from '../../foundation/validate.js';
import { snapshotTextOf } from './snapshot-text.js';
import type { EntityKey, LiveEvent, LiveSettings } from './settings.js';

/** One entity that the client has. */
interface SentEntity {
  /** The key as it was first sent. A later change may give `'7'` for `7`. */
  readonly key: EntityKey;
  /** Kept only if a recheck will need it: when there is no `load`, or there is an `equals`. */
  readonly entity: unknown;
  /** The sent value as text, to tell whether a later load has changed it. */
  readonly snapshotText: string | undefined;
}

type Event = LiveEvent<unknown> | undefined;

/**
 * The server's record of the entities that the client has, by `EntityUpdate.id`. `set` and `remove`
 * change the record, and return the event for the client, if one is needed.
 */
export class ClientCopy {
  private confirmed = new Map<string, SentEntity>();
  /** The entities that the client has, and that the running load has not returned yet. */
  private awaitingLoad = new Map<string, SentEntity>();

  constructor(private readonly settings: LiveSettings) {}

  /** A failure if this entity would exceed `maxEntities`. Unconfirmed entities do not count. */
  overflow(id: string): Failed | undefined {
    const { maxEntities } = this.settings;
    if (this.confirmed.size < maxEntities || this.confirmed.has(id)) return undefined;
    const problem = `liveView has more than ${maxEntities} visible entities.`;
    return failed('BACKLOG_FULL', `${problem} Narrow the view, or raise maxEntities.`);
  }

  /** Call this when a load starts. Each entity is then unconfirmed until it is `set` again. */
  markAllUnconfirmed(): void {
    this.awaitingLoad = this.confirmed;
    this.confirmed = new Map();
  }

  /** The entities that have not been `set` since the load started. Its end removes them. */
  get unconfirmed(): ReadonlyMap<string, SentEntity> {
    return this.awaitingLoad;
  }

  /**
   * `value` is what the client may see of `entity`. A loaded row that is unchanged gives no event.
   */
  set(id: string, key: EntityKey, entity: unknown, value: unknown, isFromLoad: boolean): Event {
    const { load, equals, fields } = this.settings;
    const sent = this.confirmed.get(id) ?? this.awaitingLoad.get(id);
    const snapshotText = (load ?? fields) && !equals ? snapshotTextOf(value) : undefined;
    const isUnchanged = sent && isFromLoad && this.isSame(sent, entity, snapshotText);
    const keptEntity = load && !equals ? undefined : entity;
    const current = isUnchanged
      ? sent
      : { key: sent?.key ?? key, entity: keptEntity, snapshotText };
    this.awaitingLoad.delete(id);
    this.confirmed.set(id, current);
    return isUnchanged ? undefined : { type: 'set', key: current.key, value };
  }

  remove(id: string): Event {
    const sent = this.confirmed.get(id) ?? this.awaitingLoad.get(id);
    if (!sent) return undefined;
    this.confirmed.delete(id);
    this.awaitingLoad.delete(id);
    return { type: 'remove', key: sent.key };
  }

  private isSame(sent: SentEntity, entity: unknown, snapshotText: string | undefined): boolean {
    const { load, equals, fields } = this.settings;
    if (!load && !fields) return true;
    if (equals) return flag("liveView equals's result", equals(sent.entity, entity));
    return snapshotText !== undefined && snapshotText === sent.snapshotText;
  }
}
