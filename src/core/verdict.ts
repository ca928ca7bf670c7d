import {
  AuthorizationFailedError,
  type DenialReason,
  type FailureCode,
} from '../foundation/errors.js';

/** A check that reached no decision. */
export interface Failed {
  readonly kind: 'failed';
  readonly error: AuthorizationFailedError;
}

/** A grant. */
export interface Granted {
  readonly kind: 'granted';
  /** Gives what goes out in the element's place, when its turn has come. It does its own auditing, and may throw. */
  readonly instead: (() => unknown) | undefined;
}

/** A refusal. */
export interface Denied {
  readonly kind: 'denied';
  readonly reason: DenialReason | undefined;
  /** The factors that are missing or too old. */
  readonly factors: readonly string[] | undefined;
  /** Whether it rests on values that could not be compared, so that `not` must leave it a denial. */
  readonly doubtful: boolean;
}

/** The end of a check. Compare by `kind`: another copy of the package may have made it. */
export type Verdict = Granted | Denied | Failed;

/** All verdicts have one shape, since every element's is read several times. */
function verdict<V extends Verdict>(
  kind: V['kind'],
  { reason, factors, doubtful = false }: Partial<Denied> = {},
  error?: Error,
  instead?: () => unknown,
): V {
  return { kind, reason, factors, doubtful, error, instead } as Verdict as V;
}

/** The grant. */
export const GRANTED: Verdict = verdict('granted');

/** What `instead` gives if nothing is to go out. */
export const NOTHING = Symbol.for('stream-authz.nothing');

/** A grant of something else than the element, such as a copy with less in it. */
export function grantedAs(instead: () => unknown): Granted {
  return verdict('granted', undefined, undefined, instead);
}

/** Ends the stream with this error when the element's turn has come, whatever `onError` says. */
export function endingWith(error: unknown): Granted {
  return grantedAs(() => {
    throw error;
  });
}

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

/** A failure verdict. */
export function failed(code: FailureCode, message: string, options?: { cause: unknown }): Failed {
  return verdict('failed', undefined, new AuthorizationFailedError(code, message, options));
}

/** The verdict on a rule that threw or rejected. The cause's text may be private, so it stays out. */
export function threw(rule: string, cause: unknown): Failed {
  return failed('RULE_FAILED', `The rule ${rule} failed. See this error's cause.`, { cause });
}

/** The verdict on a rule that took too long. */
export function timedOut(rule: string, timeoutMs: number): Failed {
  const fix = 'Check its backend, or raise timeoutMs.';
  return failed('TIMEOUT', `The rule ${rule} gave no answer within ${timeoutMs} ms. ${fix}`);
}
