import { failed, type Failed } from '../../core/verdict.js';
import { flag } from '../../foundation/validate.js';
import { digestOf, digestOfChange } from './digest.js';
import type { EntityKey } from '../recheck-keys.js';
import type { EntityId } from './entity-update.js';
import type { LiveEvent, LiveSettings } from './settings.js';

/** One entity that the client has. */
interface SentEntity {
  /** The key as it was first sent. A later change may give `'7'` for `7`. */
  readonly key: EntityKey;
  /** Kept only if a recheck will need it: when there is no `load`, or there is an `equals`. */
  readonly entity: unknown;
  /** A digest of the sent value, to tell whether a later load has changed it. */
  readonly digest: number | undefined;
}

/** Most entities need only their digest, which takes a quarter of the memory. */
type Stored = SentEntity | number;

type Event = LiveEvent<unknown> | undefined;

/**
 * The server's record of the entities that the client has, by `EntityUpdate.id`. `set` and `remove`
 * change the record, and return the event for the client, if one is needed.
 */
export class ClientCopy {
  private confirmed = new Map<EntityId, Stored>();
  /** The entities that the client has, and that the running load has not returned yet. */
  private awaitingLoad = new Map<EntityId, Stored>();

  constructor(private readonly settings: LiveSettings) {}

  /** A failure if this entity would exceed `maxEntities`. Unconfirmed entities do not count. */
  overflow(id: EntityId): Failed | undefined {
    const { maxEntities } = this.settings;
    if (this.confirmed.size < maxEntities || this.confirmed.has(id)) return undefined;
    const problem = `liveView has more than ${maxEntities} visible entities.`;
    return failed('BACKLOG_FULL', `${problem} Narrow the view, or raise maxEntities.`);
  }

  /**
   * Call this when a load starts. Each entity that it is about, by default all of them, is then
   * unconfirmed until it is `set` again.
   */
  markUnconfirmed(ids?: Iterable<EntityId>): void {
    this.awaitingLoad = new Map();
    if (!ids) [this.awaitingLoad, this.confirmed] = [this.confirmed, this.awaitingLoad];
    for (const id of ids ?? []) {
      const sent = this.confirmed.get(id);
      if (sent !== undefined) this.awaitingLoad.set(id, sent);
      this.confirmed.delete(id);
    }
  }

  /** The entities that have not been `set` since the load started. Its end removes them. */
  get unconfirmed(): ReadonlyMap<EntityId, unknown> {
    return this.awaitingLoad;
  }

  /** Those entities themselves, for a view that has no `load` and so keeps them. */
  unconfirmedEntities(): unknown[] {
    return Array.from(this.awaitingLoad.keys(), (id) => this.find(id)?.entity);
  }

  /**
   * `value` is what the client may see of `entity`. A loaded row that is unchanged gives no event.
   */
  set(id: EntityId, key: EntityKey, entity: unknown, value: unknown, isFromLoad: boolean): Event {
    const { load, equals, fields } = this.settings;
    const sent = this.find(id);
    let digest: number | undefined;
    if ((load ?? fields) && !equals)
      digest = isFromLoad ? digestOf(value) : digestOfChange(entity, value);
    const isUnchanged = sent && isFromLoad && this.isSame(sent, entity, digest);
    const keptEntity = load && !equals ? undefined : entity;
    const current = isUnchanged ? sent : { key: sent?.key ?? key, entity: keptEntity, digest };
    this.awaitingLoad.delete(id);
    const needsOnlyDigest = current.key === id && current.entity === undefined;
    this.confirmed.set(id, needsOnlyDigest ? (current.digest ?? current) : current);
    return isUnchanged ? undefined : { type: 'set', key: current.key, value };
  }

  has(id: EntityId): boolean {
    return this.confirmed.has(id) || this.awaitingLoad.has(id);
  }

  remove(id: EntityId): Event {
    const sent = this.find(id);
    if (!sent) return undefined;
    this.confirmed.delete(id);
    this.awaitingLoad.delete(id);
    return { type: 'remove', key: sent.key };
  }

  private find(id: EntityId): SentEntity | undefined {
    const stored = this.confirmed.get(id) ?? this.awaitingLoad.get(id);
    return typeof stored === 'number' ? { key: id, entity: undefined, digest: stored } : stored;
  }

  private isSame(sent: SentEntity, entity: unknown, digest: number | undefined): boolean {
    const { load, equals, fields } = this.settings;
    if (!load && !fields) return true;
    if (equals) return flag("liveView equals's result", equals(sent.entity, entity));
    return digest !== undefined && digest === sent.digest;
  }
}
