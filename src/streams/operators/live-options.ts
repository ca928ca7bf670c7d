import { readRecheck } from '../adapters/recheck-source.js';
import type { Observable } from 'rxjs';
import { FieldsStep } from '../fields/step.js';
import { Shape } from '../fields/shape.js';
import type { Shown, Written } from '../fields/types.js';
import { callable, count, flag, optional, throwConfigError } from '../../foundation/validate.js';
import { turnsOf, type LoadQueue } from '../live/load-queue.js';
import type { LiveEvent, LiveSettings, LoadContext } from '../live/settings.js';
import { readCheck, type FilterOptions, type TargetOption } from './options.js';

type Entities<T> = Iterable<T> | ReadonlyMap<unknown, T> | Observable<T> | AsyncIterable<T>;

/**
 * The options of `liveView`. Under `onError: 'drop'`, an entity whose check failed is taken back
 * until its next change or load, and a change with no key makes the view load again.
 *
 * Emit a new object for each change: one that you modify while it is judged may get the answer for
 * its old state. A change that is delayed past a load shows its older value until the next one.
 */
export interface LiveOptions<Change, Entity, Key, Fields, Target = unknown>
  extends FilterOptions, TargetOption<Target> {
  /** Names the entity that a change or a loaded row is about. */
  key: (entity: NoInfer<Change | Entity>) => Key;
  /** Gives the current entities: at the start, on each `recheck`, and after the user's `update`. */
  load?: (context: LoadContext) => NoInfer<Entities<Entity> | PromiseLike<Entities<Entity>>>;
  /** From `loadQueue`: limits how many loads run at once, among all the views that share it. */
  queue?: LoadQueue;
  /** Starts with `{ type: 'reset' }`, on which a client that has reconnected empties its copy. Default true. */
  reset?: boolean;
  /** Says that the checks upstream of the view are not meant to protect its entities. */
  allowChecksAhead?: boolean;
  /** Says that a change or a loaded row is a deletion, which is not judged. */
  isDeleted?: (change: NoInfer<Change>) => boolean;
  /** Each value says that permissions may have changed. */
  recheck?: Observable<unknown> | AsyncIterable<unknown>;
  /**
   * Whether a loaded entity is what the client has. Default: their data is equal. With this option
   * the view keeps what it sent, so `load` must give new objects.
   */
  equals?: (sent: NoInfer<Entity>, loaded: NoInfer<Entity>) => boolean;
  /** A shape as for `filterFields`. A recheck takes back a field that is no longer granted. */
  fields?: Written<Fields, Entity, readonly unknown[], Target>;
  /** Needed if an entity is itself an array, a Set or a Map, which is then judged whole. */
  each?: false;
  /** Most entities that one client may have, outside the memory budget. Default 100,000. */
  maxEntities?: number;
}

/** The events of a view with these options. */
export type EventOf<Entity, Key, Fields> = LiveEvent<
  [keyof Fields] extends [never] ? Entity : Shown<Entity, Fields>,
  Key
>;

/** Validates a live view's rule and options. */
export function readLive(rule: unknown, given: unknown): LiveSettings {
  const check = readCheck('liveView', rule, given);
  const options = (given ?? {}) as Omit<LiveSettings, 'fields'> & { fields?: unknown };
  const { fields, equals } = options;
  if (fields !== undefined && equals !== undefined) {
    const fix = 'Leave it out: with fields, the copies are compared, so that a lost field is seen.';
    throwConfigError('liveView equals', equals, fix);
  }
  const shape = fields === undefined ? undefined : new Shape('liveView fields', fields);
  return {
    check,
    key: callable('liveView key', options.key),
    load: optional(callable, 'liveView load', options.load),
    queue: optional(turnsOf, 'liveView queue', options.queue),
    reset: optional(flag, 'liveView reset', options.reset) ?? true,
    allowChecksAhead:
      optional(flag, 'liveView allowChecksAhead', options.allowChecksAhead) ?? false,
    isDeleted: optional(callable, 'liveView isDeleted', options.isDeleted),
    recheck: optional(readRecheck, 'liveView recheck', options.recheck),
    equals: optional(callable, 'liveView equals', equals),
    fields: shape && new FieldsStep(check, shape),
    maxEntities: optional(count, 'liveView maxEntities', options.maxEntities) ?? 100_000,
  };
}
