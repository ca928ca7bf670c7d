// How a rule is asked. A stream opens its rule once, and gets a function to call for each element.
// That function returns the verdict, or else `undefined`,
// and then gives the verdict to a listener later.
//
// There is no Promise for each element, for three reasons: it would cost more than the check, marble
// tests can run synchronously, and no revocation can come between a verdict and the delivery that
// follows from it.
import type { Evaluation } from './evaluation.js';
import type { Verdict } from './verdict.js';

/** Says which question an answer is for. The asker chooses it, and the rule only hands it back. */
export type Ticket = unknown;

/**
 * Asks about one subject, and never throws. It returns the answer, or `undefined` if the listener
 * will get the answer. The listener gets it once, and never during this call. It gets none if the
 * evaluation is closed first.
 */
export type Ask<Result = Verdict> = (subject: unknown, ticket: Ticket) => Result | undefined;

/** Receives the answers that were not ready at once. */
export interface Listener<Result = Verdict> {
  answer(ticket: Ticket, result: Result): void;
  /**
   * The subject of a question that is still open. `allOf` needs it to ask its next rule. It may be
   * undefined, if an earlier answer of the same batch has ended the stream.
   */
  subjectOf(ticket: Ticket): unknown;
}

/** A rule, as the core knows it. */
export interface Askable {
  readonly description: string;
  /** Prepares for one stream's or call's questions. It runs none of the program's code. */
  readonly open: (evaluation: Evaluation, listener: Listener) => Ask;
}
