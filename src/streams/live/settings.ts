import type { FieldsStep } from '../fields/step.js';
import type { Observable } from 'rxjs';
import type { FilterCheck } from '../checks.js';
import type { RuleContext } from '../../core/context.js';

/** What identifies an entity. */
export type EntityKey = string | number | bigint;

/** What a live view tells its client. */
export type LiveEvent<T, Key = EntityKey> =
  | { readonly type: 'set'; readonly key: Key; readonly value: T }
  | { readonly type: 'remove'; readonly key: Key }
  | { readonly type: 'ready' };

/** A live view's validated options. */
export interface LiveSettings {
  readonly check: FilterCheck;
  readonly key: (entity: unknown) => unknown;
  readonly load: ((context: RuleContext) => unknown) | undefined;
  readonly isDeleted: ((change: unknown) => unknown) | undefined;
  readonly recheck: Observable<unknown> | undefined;
  readonly equals: ((sent: unknown, loaded: unknown) => unknown) | undefined;
  /** Copies the fields of an entity that the client may see. */
  readonly fields: FieldsStep | undefined;
  readonly maxEntities: number;
}
