import type { RuleContext } from '../../core/context.js';
import type { Authentication } from '../../identity/authentication.js';
import type { Evaluate, Frame } from './stages.js';

/** What a bean receives for `#root`. */
export interface ExpressionRoot {
  readonly authentication: Authentication;
  readonly principal: Authentication['principal'];
  /** The rule's subject, under both of Spring's names for it. */
  readonly filterObject: unknown;
  readonly returnObject: unknown;
  readonly args: readonly unknown[];
  /** The secured method's `this`. */
  readonly target: unknown;
  /** Aborts when the stream ends. */
  readonly signal: AbortSignal;
}

/** Spring's names for the usual permissions. */
export const PERMISSIONS = new Map([
  ...['read', 'write', 'create', 'delete'].map((name) => [name, name] as const),
  ['admin', 'administration'],
]);

/**
 * What an expression can read besides the user: the rule's subject, the call's arguments and
 * `this`, or what the program's beans, variables and permissions say at that moment.
 */
export type Source = 'subject' | 'call' | 'program';

/** What each name of the root reads, if that is more than the user. */
export const SOURCES = new Map<string, Source>([
  ['filterObject', 'subject'],
  ['returnObject', 'subject'],
  ['this', 'call'],
  ['hasPermission', 'program'],
]);

/** The names that an expression can read with no object. */
export const ROOT_NAMES = new Map<string, Evaluate>([
  ['authentication', ({ evaluation }) => evaluation.authentication],
  ['principal', ({ evaluation }) => evaluation.authentication.principal],
  ['filterObject', ({ subject }) => subject],
  ['returnObject', ({ subject }) => subject],
  ['this', ({ evaluation }) => evaluation.context.target],
  ['permitAll', () => true],
  ['denyAll', () => false],
  ['authorities', ({ evaluation }) => evaluation.authentication.authorities],
  ...[...PERMISSIONS].map(([name, action]): [string, Evaluate] => [name, () => action]),
]);

/** The check that a bare name means: `isAuthenticated` for `authenticated`. */
export function checkForProperty(name: string): string | undefined {
  const checks = ['isAuthenticated', 'isFullyAuthenticated', 'isRememberMe', 'isAnonymous'];
  const asGetter = `is${name.charAt(0).toUpperCase()}${name.slice(1)}`;
  return checks.find((check) => check === name || check === asGetter);
}

/** The fields that every authentication has. They skip `readProperty`'s checks, for speed. */
export const AUTHENTICATION_FIELDS = new Map<string, Evaluate>([
  ['name', ({ evaluation }) => evaluation.authentication.name],
  ['level', ({ evaluation }) => evaluation.authentication.level],
]);

/** The value of `#root`. */
export function rootOf({ evaluation, subject }: Frame): ExpressionRoot {
  const context: RuleContext = evaluation.context;
  const { principal } = context.authentication;
  return Object.freeze({ ...context, principal, filterObject: subject, returnObject: subject });
}
