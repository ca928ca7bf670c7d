import {
  AccessDeniedError,
  AuthorizationFailedError,
  type DenialReason,
  type FailureCode,
} from '../foundation/errors.js';
import { isUnderTestScheduler } from '../foundation/virtual-clock.js';
import { missingFactors } from '../identity/missing-factors.js';

/** The rule said yes. */
export interface Granted {
  readonly kind: 'granted';
}

/** The rule said no. */
export interface Denied {
  readonly kind: 'denied';
  readonly reason: DenialReason | undefined;
  /** The factors that are missing or too old. `stepUpOf` gives more, such as missing scopes. */
  readonly factors: readonly string[] | undefined;
  /**
   * Whether the rule met values that it could not compare, or was itself denied something. `not`
   * leaves such a denial as it is.
   */
  readonly doubtful: boolean;
}

/** The rule gave no answer: it threw, timed out or returned something else. */
export interface Failed {
  readonly kind: 'failed';
  readonly error: AuthorizationFailedError;
}

/**
 * What a rule says of one subject. Compare by `kind`: another copy of the package may have made it.
 */
export type Verdict = Granted | Denied | Failed;

/** Gives all verdicts the same fields, so that V8 reads `kind` quickly. */
function verdict<V extends Verdict>(
  kind: V['kind'],
  { reason, factors, doubtful = false }: Partial<Denied> = {},
  error?: Error,
): V {
  return { kind, reason, factors, doubtful, error } as Verdict as V;
}

/** The grant. */
export const GRANTED: Verdict = verdict('granted');

/** A denial. */
export function denied(
  reason: DenialReason | undefined,
  factors?: readonly string[],
  doubtful?: boolean,
): Denied {
  return verdict('denied', { reason, factors, doubtful });
}

/** The denial that gives no reason. */
export const DENIED: Denied = denied(undefined);

/** A failure. */
export function failed(code: FailureCode, message: string, options?: { cause: unknown }): Failed {
  return verdict('failed', undefined, new AuthorizationFailedError(code, message, options));
}

/**
 * The verdict of a rule that threw or rejected. If a check that it called has denied, it is that
 * denial, which `not` does not turn into a grant. A cause's text may be private, so it is left out.
 */
export function threw(rule: string, cause: unknown): Denied | Failed {
  if (cause instanceof AccessDeniedError) {
    const { reason, factors, scopes } = cause;
    return denied(reason, factors ?? (scopes && missingFactors([], { scopes })), true);
  }
  return failed('RULE_FAILED', `The rule ${rule} failed. See this error's cause.`, { cause });
}

/** A timeout. `TestScheduler.run` is over before any Promise settles, so `fix` is no help there. */
export function timeout(problem: string, fix: string): Failed {
  const inTest = 'TestScheduler cannot wait for a Promise. If it returns one, use marbleTest.';
  return failed('TIMEOUT', `${problem} ${isUnderTestScheduler() ? inTest : fix}`);
}

/** The failure of a rule that took too long. */
export function timedOut(rule: string, timeoutMs: number): Failed {
  const fix = 'Check its backend, or raise timeoutMs.';
  return timeout(`The rule ${rule} gave no answer within ${timeoutMs} ms.`, fix);
}
