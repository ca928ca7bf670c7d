import type { Observable } from 'rxjs';
import type { AuthorizeSettings, FilterSettings, RuleSettings } from '../core/decision.js';
import type { CheckSettings } from '../core/settings.js';
import type { Step } from '../core/step.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import type { Authentication } from '../identity/authentication.js';
import type { RuleNode } from '../rules/rule.js';

/** What every check has. */
interface CommonSettings extends CheckSettings {
  /** The owner, if an option names one. */
  readonly authentication: Authentication | undefined;
  /** The rule's `target`, if an option names one. */
  readonly target?: unknown;
  /**
   * What is done with each element, if that is more than the role says: see `each`,
   * fields and live views.
   */
  readonly step?: Step | undefined;
  /** The program's data in an element, if the guard's elements are more than that. */
  readonly contentOf?: (element: unknown) => unknown;
}

/** Asks for each element, and drops those that are denied. */
export interface FilterCheck extends CommonSettings, FilterSettings {
  readonly role: 'filter';
  readonly rule: RuleNode;
}

/** Asks for each element, or for one value, and ends at a denial. */
export interface AuthorizeCheck extends CommonSettings, AuthorizeSettings {
  readonly role: 'authorize';
  readonly rule: RuleNode;
}

/** Asks for each element, and delivers every outcome. */
export interface DecideCheck extends CommonSettings, RuleSettings {
  readonly role: 'decide';
  readonly rule: RuleNode;
}

/** Asks once, before the source starts. */
export interface StartCheck extends CommonSettings, AuthorizeSettings {
  readonly role: 'start';
  readonly rule: RuleNode;
}

/** Asks before the source starts, and keeps asking. */
export interface WatchCheck extends CommonSettings, AuthorizeSettings {
  readonly role: 'watch';
  readonly rule: RuleNode;
  readonly recheck: Observable<unknown> | undefined;
  readonly everyMs: number | undefined;
  readonly whenDenied: 'error' | 'drop' | 'pause';
  readonly onChange: ((granted: boolean, denial?: AccessDeniedError) => unknown) | undefined;
}

/**
 * Asks nothing, and keeps the owner in scope. `lifetime` also ends when the
 * owner expires or is revoked.
 */
export interface OwnerCheck extends CommonSettings {
  readonly role: 'lifetime' | 'scope';
  readonly rule: undefined;
}

/** A check that a function can have too. */
export type RuleCheck = FilterCheck | AuthorizeCheck | StartCheck | WatchCheck;

/** One operator's or decorator's rule and options, validated. */
export type Check = RuleCheck | DecideCheck | OwnerCheck;

/** The settings when no option names them. */
export const DEFAULTS: Omit<CommonSettings, 'name' | 'rule'> = {
  timeoutMs: 10_000,
  concurrency: 16,
  maxPending: 1_000_000,
  authentication: undefined,
  signal: undefined,
};
