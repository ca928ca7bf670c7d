import { isPromise } from '../../foundation/built-ins.js';
import { now, type Cancel } from '../../foundation/clock.js';
import { nextFactorExpiry } from '../../identity/factor-ageing.js';
import { inScope } from '../../identity/scope.js';
import { watchUpdates } from '../../identity/validity.js';
import type { Bounds } from '../../rules/conditions/bounds.js';
import { boundsOf } from '../../rules/conditions/inquiry.js';
import type { EntityId, EntityUpdate } from '../live/entity-update.js';
import { reduced, UNCONDITIONAL, type Reduced } from './clauses.js';
import type { ConditionIndex } from './condition-index.js';
import { idBy, type Holdings } from './holdings.js';
import {
  filterOf,
  VIEW,
  watchRechecks,
  type Filter,
  type Marked,
  type ViewWatcher,
  type WatchedView,
} from './interest.js';

/** What a recipient keeps up to date in its feed. */
export interface Indexes {
  readonly conditions: ConditionIndex<Recipient>;
  readonly holdings: Holdings<Recipient>;
  /** How many events there have been. */
  readonly events: number;
  /** Gives the event that is being delivered, if any, to this recipient too. */
  include(recipient: Recipient): void;
  /** Has `refresh` called before the first event at or after this time. Infinity cancels that. */
  refreshAt(recipient: Recipient, time: number): void;
}

/** The rules report their own failures, when they judge the events that are then not skipped. */
const stayUnconditional = (): void => undefined;

/** One subscriber of a feed. It gets every event whenever its condition is not known. */
export class Recipient implements ViewWatcher {
  /** The number of the last event that it was found for, or that came before it. */
  lastEvent: number;
  private filter: Filter | undefined;
  private view: WatchedView | undefined;
  private leaveIndex: Cancel | undefined = undefined;
  /** Counts the changes of its entry, so that a condition which arrives late is not used. */
  private version = 0;
  /** For a view: each entity that it holds or is judging, and how many verdicts on that are due. */
  private held: Map<EntityId, number> | undefined = undefined;
  private stopWatching: (Cancel | undefined)[] = [];

  constructor(
    readonly subscriber: Marked,
    private readonly indexes: Indexes,
  ) {
    this.lastEvent = indexes.events;
    const view = subscriber[VIEW];
    if (view?.watch(this) === false) return;
    this.filter = filterOf(subscriber);
    if (!this.filter) return;
    const [refresh, { owner }] = [this.refresh.bind(this), this.filter.evaluation.call];
    this.stopWatching = [owner && watchUpdates(owner, refresh), watchRechecks(subscriber, refresh)];
    if (!view) return;
    [this.view, this.held] = [view, new Map()];
    indexes.holdings.count(view.key, 1);
  }

  /** Forgets the condition, and reads it again. */
  refresh(): void {
    if (this.subscriber.closed) return;
    const { filter } = this;
    this.enter(UNCONDITIONAL, Infinity);
    this.indexes.include(this);
    if (filter && !this.view?.isLoading) filter.evaluation.enter(this.read.bind(this, filter));
  }

  judging({ id, entity }: EntityUpdate): void {
    const { held, view } = this;
    if (!held || !view) return;
    const due = held.get(id);
    held.set(id, (due ?? 0) + 1);
    if (due !== undefined) return;
    this.indexes.holdings.add(id, this);
    // The feed calls `key` as nobody. If the key depends on the user, it cannot find this view.
    if (inScope(undefined, idBy.bind(undefined, view.key), entity) === id) return;
    this.forgetFilter();
    this.refresh();
  }

  judged(id: EntityId, isHeld: boolean): void {
    this.held?.set(id, (this.held.get(id) ?? 1) - 1);
    if (!isHeld) this.removed(id);
  }

  removed(id: EntityId): void {
    if (this.held?.get(id) !== 0) return;
    this.held.delete(id);
    this.indexes.holdings.delete(id, this);
  }

  close(): void {
    this.forgetFilter();
    this.enter(undefined, Infinity);
  }

  private forgetFilter(): void {
    const { holdings } = this.indexes;
    for (const stop of this.stopWatching) stop?.();
    if (this.view) holdings.count(this.view.key, -1);
    for (const id of this.held?.keys() ?? []) holdings.delete(id, this);
    this.filter = this.view = this.held = undefined;
  }

  private enter(condition: Reduced | undefined, validUntil: number): void {
    this.version++;
    this.leaveIndex?.();
    this.leaveIndex = condition && this.indexes.conditions.add(this, condition);
    this.indexes.refreshAt(this, validUntil);
  }

  private read({ check, evaluation }: Filter): void {
    const [version, askedAt] = [this.version, now()];
    const inquiry = {
      evaluation,
      context: evaluation.context,
      mustLast: true,
      validUntil: Infinity,
    };
    const use = ({ grants }: Bounds): void => {
      if (this.version !== version) return;
      const factorAges = nextFactorExpiry(evaluation.authentication, askedAt);
      this.enter(reduced(grants), Math.min(inquiry.validUntil, factorAges));
    };
    try {
      const found = boundsOf(check.rule, inquiry);
      if (isPromise(found)) found.then(use, stayUnconditional);
      else use(found);
    } catch {
      stayUnconditional();
    }
  }
}
