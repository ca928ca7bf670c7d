import type { Ask, Askable, Listener } from './asking.js';
import type { Evaluation } from './evaluation.js';
import type { Verdict } from './verdict.js';

const UNSETTLED = Symbol('unsettled');

/**
 * One result that is still to come, for code that asks single questions. It differs from a Promise
 * in that it tells its one listener synchronously.
 */
export class Pending<T = Verdict> {
  private result: T | typeof UNSETTLED = UNSETTLED;
  private listener: { settle(result: T): void } | undefined = undefined;

  /** `subject` is what the question is about. */
  constructor(readonly subject?: unknown) {}

  /** A verdict has a `kind` too, so one test tells which of the two an `Outcome` is. */
  get kind(): 'pending' {
    return 'pending';
  }

  get isSettled(): boolean {
    return this.result !== UNSETTLED;
  }

  /** The result, if it is in. */
  peek(): T | undefined {
    return this.result === UNSETTLED ? undefined : this.result;
  }

  /** Sets the listener, which is told at once if the result is in. */
  listen(listener: { settle(result: T): void }): void {
    if (this.result === UNSETTLED) this.listener = listener;
    else listener.settle(this.result);
  }

  settle(result: T): void {
    this.result = result;
    this.listener?.settle(result);
  }
}

/** A verdict, now or later. */
export type Outcome = Verdict | Pending;

/** The listener for questions whose ticket is a `Pending`. */
export const SETTLE_TICKET: Listener = {
  answer(ticket, verdict) {
    (ticket as Pending).settle(verdict);
  },
  subjectOf: (ticket) => (ticket as Pending).subject,
};

/** Asks one question through an `Ask` that was opened with `SETTLE_TICKET`. */
export function outcomeOf(ask: Ask, subject: unknown): Outcome {
  const pending = new Pending(subject);
  return ask(subject, pending) ?? pending;
}

/** Asks a rule one question. */
export function askOnce(rule: Askable, subject: unknown, evaluation: Evaluation): Outcome {
  return outcomeOf(rule.open(evaluation, SETTLE_TICKET), subject);
}

/** Asks a rule that looks at the user alone, and so answers at once. */
export function askAboutUser(rule: Askable, evaluation: Evaluation): Verdict {
  return askOnce(rule, undefined, evaluation) as Verdict;
}
