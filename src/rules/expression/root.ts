import type { RuleContext } from '../../core/context.js';
import type { Authentication } from '../../identity/authentication.js';
import type { Evaluate, Frame } from './steps.js';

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

const readSubject: Evaluate = ({ subject }) => subject;

/** The names that an expression can read with no object. */
export const ROOT_NAMES = new Map<string, Evaluate>([
  ['authentication', ({ evaluation }) => evaluation.authentication],
  ['principal', ({ evaluation }) => evaluation.authentication.principal],
  ['filterObject', readSubject],
  ['returnObject', readSubject],
  ['this', ({ evaluation }) => evaluation.context.target],
  ['permitAll', () => true],
  ['denyAll', () => false],
  ['authorities', ({ evaluation }) => evaluation.authentication.authorities],
  ...[...PERMISSIONS].map(([name, action]): [string, Evaluate] => [name, () => action]),
]);

/** Reads the root property that a getter names: `principal` for `getPrincipal()`. */
export function rootPropertyForGetter(getter: string): Evaluate | undefined {
  return ROOT_NAMES.get(
    getter.replace(/^get(.)|.*/, (_, first = '') => String(first).toLowerCase()),
  );
}

/** Whether a root property, or its getter, gives the subject. */
export function namesSubject(name: string): boolean {
  return (ROOT_NAMES.get(name) ?? rootPropertyForGetter(name)) === readSubject;
}

/** The check that a bare name means: `isAuthenticated` for `authenticated`. */
export function checkForProperty(name: string): string | undefined {
  const checks = ['isAuthenticated', 'isFullyAuthenticated', 'isRememberMe', 'isAnonymous'];
  const asGetter = `is${name.charAt(0).toUpperCase()}${name.slice(1)}`;
  return checks.find((check) => check === name || check === asGetter);
}

/**
 * Fast readers for the fields that every authentication has. They need none of `readProperty`'s
 * checks.
 */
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
