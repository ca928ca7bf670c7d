// How a feed learns what a subscriber wants. A guard marks the subscriber that it gives to its source.
// An operator that changes elements has a subscriber of its own, so the feed does not see past it.
import type { Subscriber } from 'rxjs';
import type { Evaluation } from '../../core/evaluation.js';
import type { Cancel } from '../../foundation/clock.js';
import { recheckedStream } from '../../foundation/starters.js';
import type { FilterCheck } from '../checks.js';
import type { EntityId, EntityUpdate } from '../live/entity-update.js';
import type { StreamGuard } from '../stream-guard.js';

/** Where a subscriber lists its guard, and then the guards that directly follow that one. */
export const GUARDS = Symbol.for('stream-authz.guards');
/** Where the subscriber that reads a live view's changes has that view. */
export const VIEW = Symbol.for('stream-authz.view');

/** A subscriber that may have these marks. */
export type Marked = Subscriber<unknown> & { [GUARDS]?: StreamGuard[]; [VIEW]?: WatchedView };

/** What a feed needs of a live view. */
export interface WatchedView {
  readonly key: (change: unknown) => unknown;
  /** While this is true, the view needs every change, since the load's rows may be older. */
  readonly isLoading: boolean;
  /** Returns false if the view may hold entities already, of which the watcher would not know. */
  watch(watcher: ViewWatcher): boolean;
}

/** Hears what a live view holds. */
export interface ViewWatcher {
  /** An entity has been sent to the view's guard. */
  judging(update: EntityUpdate): void;
  /** It has had its verdict, and the client now has it or not. */
  judged(id: EntityId, isHeld: boolean): void;
  /** A load has not returned an entity, so the client has lost it. */
  removed(id: EntityId): void;
  /** `isLoading` has changed. */
  refresh(): void;
}

/** The guard that drops every element which its rule does not grant. */
export type Filter = StreamGuard & { readonly check: FilterCheck };

/** The filter that a subscriber's elements reach unchanged, if there is one. */
export function filterOf({ [GUARDS]: guards, [VIEW]: view }: Marked): Filter | undefined {
  const first = guards?.find(({ check }) => ['filter', 'authorize', 'decide'].includes(check.role));
  return first?.check.role === 'filter' && (view ?? !first.check.step)
    ? (first as Filter)
    : undefined;
}

/**
 * Calls `listener` when a `whileAuthorized` of the stream that is subscribing asks again: one that
 * directly follows the subscriber, or the nearest one further down.
 */
export function watchRechecks({ [GUARDS]: guards = [] }: Marked, listener: () => void): Cancel {
  const direct = guards.map(({ check, evaluation }) => check.role === 'watch' && evaluation);
  const lists = [...direct, recheckedStream() as Evaluation | undefined].flatMap((evaluation) =>
    evaluation ? [(evaluation.recheckListeners ??= new Set()).add(listener)] : [],
  );
  return () => {
    for (const listeners of lists) listeners.delete(listener);
  };
}
