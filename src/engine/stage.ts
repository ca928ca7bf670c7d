import type { Observable } from 'rxjs';
import type { AccessDeniedError } from '../foundation/errors.js';
import type { Authentication } from '../identity/authentication.js';
import type { RuleNode } from '../rules/rule.js';

/** The limits that every check has. */
export interface Limits {
  readonly timeoutMs: number;
  readonly maxPending: number;
  readonly concurrency: number;
}

/** The limits when no option names them. */
export const DEFAULT_LIMITS: Limits = { timeoutMs: 10_000, maxPending: 1_000_000, concurrency: 16 };

/** One validated check: everything that the engine needs to guard a stream. */
export interface Stage extends Limits {
  /** The name that errors and audit events give it. */
  readonly name: string;
  /**
   * `admit` asks before the source starts, and `watch` keeps asking. `filter` and `authorize` ask
   * for each element. `lifetime` only ends the stream with its authentication; `scope` not even that.
   */
  readonly role: 'admit' | 'watch' | 'filter' | 'authorize' | 'lifetime' | 'scope';
  readonly rule?: RuleNode;
  readonly authentication?: Authentication;
  readonly signal?: AbortSignal;
  readonly onDenied?: (error: AccessDeniedError, subject: unknown) => unknown;
  /** Set where one value is checked, whose stand-in goes to the caller as it is, Promise or not. */
  readonly single?: boolean;
  readonly onError?: 'fail' | 'drop';
  readonly recheck?: Observable<unknown>;
  readonly everyMs?: number;
  readonly whenDenied?: 'error' | 'drop' | 'pause';
  readonly onChange?: (granted: boolean, denial?: AccessDeniedError) => void;
}
