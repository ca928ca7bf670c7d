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

/** A refusal. */
export interface Denied {
  readonly kind: 'denied';
  readonly reason: DenialReason | undefined;
}

/** The end of a check. Compare by `kind`: another copy of the package may have made it. */
export type Verdict = { readonly kind: 'granted' } | Denied | Failed;

/** A verdict, now or later. */
export type Outcome = Verdict | Pending;

/** The grant. */
export const GRANTED: Verdict = { kind: 'granted' };

/** The denial that gives no reason. */
export const DENIED: Denied = { kind: 'denied', reason: undefined };

/** A failure verdict. */
export function failed(code: FailureCode, message: string, options?: { cause: unknown }): Failed {
  return { kind: 'failed', error: new AuthorizationFailedError(code, message, options) };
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

/** Takes a verdict that was awaited, and says what follows for the subject. */
export type Continuation = (verdict: Verdict, subject: unknown) => Outcome;

/**
 * A verdict still to come. Unlike a Promise it settles synchronously, and it is small: a stalled
 * stream holds a million of them.
 */
export class Pending {
  readonly kind = 'pending';
  verdict: Verdict | undefined = undefined;
  /** The only listener. It is set before any user code can run, so before the verdict can arrive. */
  listener: { settle(verdict: Verdict): void } | undefined = undefined;

  constructor(readonly subject?: unknown) {}

  settle(verdict: Verdict): void {
    this.verdict = verdict;
    this.listener?.settle(verdict);
  }

  /** Settles as `outcome` does. */
  follow(outcome: Outcome): void {
    if (outcome.kind === 'pending') outcome.listener = this;
    else this.settle(outcome);
  }

  /** The outcome of going on with `next` once the verdict is in. */
  chain(next: Continuation, subject?: unknown): Pending {
    return (this.listener = new Chained(next, subject));
  }
}

/** Hears two verdicts: the one that it continues from, and then its own. */
class Chained extends Pending {
  constructor(
    private next: Continuation | undefined,
    subject: unknown,
  ) {
    super(subject);
  }

  override settle(verdict: Verdict): void {
    const { next } = this;
    this.next = undefined;
    if (next) this.follow(next(verdict, this.subject));
    else super.settle(verdict);
  }
}

/** The verdict, if it is in. */
export function verdictOf(outcome: Outcome): Verdict | undefined {
  return outcome.kind === 'pending' ? outcome.verdict : outcome;
}
