import type { RuleContext } from '../evaluation/context.js';
import type { Authentication } from '../identity/authentication.js';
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

/** The names that an expression can read with no object. */
export const ROOT_NAMES = new Map<string, Evaluate>([
  ['authentication', ({ evaluation }) => evaluation.authentication],
  ['principal', ({ evaluation }) => evaluation.authentication.principal],
  ['filterObject', ({ subject }) => subject],
  ['returnObject', ({ subject }) => subject],
  ['this', ({ evaluation }) => evaluation.context.target],
  ['permitAll', () => true],
  ['denyAll', () => false],
]);

/** What every authentication has, and so needs none of the care that other members do. */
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
