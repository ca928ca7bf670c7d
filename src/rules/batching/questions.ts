import type { Listener, Ticket } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';

/** One question to a bulk function. */
export interface Question {
  readonly subject: unknown;
  /** Set if the function has `keyOf`. */
  readonly key: unknown;
  readonly ticket: Ticket;
  readonly listener: Listener;
  /** Its subject's position in the call, once it is in one. Equal keys have the same position. */
  position: number;
}

/** Gives each of one stream's questions the verdict at its position, or gives them all the same. */
export function answerQuestions(
  questions: readonly Question[],
  evaluation: Evaluation,
  verdicts: Verdict[] | Verdict,
): void {
  evaluation.openQuestions -= questions.length;
  evaluation.resume(() => {
    for (const { listener, ticket, position } of questions) {
      listener.answer(ticket, Array.isArray(verdicts) ? (verdicts[position] as Verdict) : verdicts);
    }
  });
}
