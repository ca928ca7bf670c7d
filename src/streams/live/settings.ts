import type { FieldsStep } from '../fields/step.js';
import type { Observable } from 'rxjs';
import type { FilterCheck } from '../checks.js';
import type { RuleContext } from '../../core/context.js';
import type { EntityKey } from '../recheck-keys.js';
import type { Turns } from './load-queue.js';

/** What a live view tells its client. */
export type LiveEvent<T, Key = EntityKey> =
  | { readonly type: 'reset' }
  | { readonly type: 'set'; readonly key: Key; readonly value: T }
  | { readonly type: 'remove'; readonly key: Key }
  | { readonly type: 'ready' };

/** What `load` is told. */
export interface LoadContext extends RuleContext {
  /** After `recheckKeys`, the only entities that are needed. Otherwise undefined. */
  readonly keys: EntityKey[] | undefined;
}

/** A live view's validated options. */
export interface LiveSettings {
  readonly check: FilterCheck;
  readonly key: (entity: unknown) => unknown;
  readonly load: ((context: LoadContext) => unknown) | undefined;
  readonly queue: Turns | undefined;
  readonly reset: boolean;
  readonly allowChecksAhead: boolean;
  readonly isDeleted: ((change: unknown) => unknown) | undefined;
  readonly recheck: Observable<unknown> | undefined;
  readonly equals: ((sent: unknown, loaded: unknown) => unknown) | undefined;
  /** Copies the fields of an entity that the client may see. */
  readonly fields: FieldsStep | undefined;
  readonly maxEntities: number;
}
