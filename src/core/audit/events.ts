import { channel } from 'node:diagnostics_channel';
import type { DenialReason, FailureCode } from '../../foundation/errors.js';
import type { Authentication } from '../../identity/authentication.js';

/** What every event about one decision holds. */
export interface DecisionFacts {
  /** The operator, decorator key or function that asked, such as `postFilter`. */
  readonly check: string;
  /** The rule's description. */
  readonly rule: string | undefined;
  /** The authentication's name. */
  readonly user: string;
  /** The secured function or method, if there is one. */
  readonly method: string | undefined;
  /** The path of the field that the rule stands on, such as `address.street`. */
  readonly field?: string;
}

/** What an audit listener receives, told apart by `type`. */
export type AuditEvent =
  | (DecisionFacts & { readonly type: 'granted' })
  | (DecisionFacts & {
      readonly type: 'denied';
      readonly status: 401 | 403;
      readonly reason: DenialReason | undefined;
      /** Whether an expiry or a revocation ended the stream, where otherwise a rule said no. */
      readonly lapsed: boolean;
      /** The factors that are missing or too old. */
      readonly factors?: readonly string[];
    })
  | (DecisionFacts & {
      readonly type: 'failed';
      readonly code: FailureCode;
      readonly message: string;
    })
  | {
      readonly type: 'bulk';
      readonly rule: string;
      readonly size: number;
      readonly durationMs: number;
      readonly outcome: 'answered' | 'failed' | 'aborted';
      /** Why it failed. */
      readonly code?: FailureCode;
    };

/** The event about one call to a bulk function. */
export type BulkEvent = Extract<AuditEvent, { type: 'bulk' }>;

/** The private side of an event, handed only to listeners that ask for it. */
export interface AuditDetails {
  readonly authentication?: Authentication;
  readonly subject?: unknown;
  readonly error?: Error;
}

/** Holds a function, so that logging an event, hidden fields and all, shows no details. */
export const DETAILS = Symbol.for('stream-authz.audit-details');

/** One channel for each type of event, so that an unwanted type costs one flag test. */
export const channels = {
  granted: channel('stream-authz:granted'),
  denied: channel('stream-authz:denied'),
  failed: channel('stream-authz:failed'),
  bulk: channel('stream-authz:bulk'),
};

/** Publishes an event. Callers test `hasSubscribers` first, to build nothing for nobody. */
export function publish(event: AuditEvent, details: AuditDetails): void {
  Object.defineProperty(event, DETAILS, { value: () => details });
  channels[event.type].publish(Object.freeze(event));
}
