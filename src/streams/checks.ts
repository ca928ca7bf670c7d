import type { Observable } from 'rxjs';
import type { Limits, RuleNode } from '../core/evaluation.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import type { Authentication } from '../identity/authentication.js';

/** What every check has. */
export interface Settings extends Limits {
  /** The name that errors and audit events give it. */
  readonly name: string;
  /** The path of the field that it is about, if it is part of a shape. */
  readonly field?: string;
  readonly maxPending: number;
  readonly authentication: Authentication | undefined;
  readonly signal: AbortSignal | undefined;
}

type OnDenied = ((error: AccessDeniedError, subject: unknown) => unknown) | undefined;

/** Asks for each element, and drops those that are denied. */
export interface FilterCheck extends Settings {
  readonly role: 'filter';
  readonly rule: RuleNode;
  readonly onError: 'fail' | 'drop';
  /** Whether its rule takes a whole emission, and itself leaves members or fields out of it. */
  readonly ofParts: boolean;
}

/** Asks for each element, or for one value, and ends with a denial. */
export interface AuthorizeCheck extends Settings {
  readonly role: 'authorize';
  readonly rule: RuleNode;
  readonly onDenied: OnDenied;
}

/** Asks once, before the source starts. */
export interface StartCheck extends Settings {
  readonly role: 'start';
  readonly rule: RuleNode;
  readonly onDenied: OnDenied;
}

/** Asks before the source starts, and keeps asking. */
export interface WatchCheck extends Settings {
  readonly role: 'watch';
  readonly rule: RuleNode;
  readonly onDenied: OnDenied;
  readonly recheck: Observable<unknown> | undefined;
  readonly everyMs: number | undefined;
  readonly whenDenied: 'error' | 'drop' | 'pause';
  readonly onChange: ((granted: boolean, denial?: AccessDeniedError) => unknown) | undefined;
}

/** Asks nothing, and keeps the owner in scope. `lifetime` also ends with the owner's authentication. */
export interface OwnerCheck extends Settings {
  readonly role: 'lifetime' | 'scope';
  readonly rule: undefined;
}

/** A check that has a rule. */
export type RuleCheck = FilterCheck | AuthorizeCheck | StartCheck | WatchCheck;

/** One validated check: everything that the engine needs to guard a stream or a value. */
export type Check = RuleCheck | OwnerCheck;

/** The settings when no option names them. */
export const DEFAULTS: Omit<Settings, 'name'> = {
  timeoutMs: 10_000,
  concurrency: 16,
  maxPending: 1_000_000,
  authentication: undefined,
  signal: undefined,
};
