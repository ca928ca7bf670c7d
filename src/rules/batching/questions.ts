import type { Listener, Ticket } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';

/** Questions in a row whose answers go to one listener. Arrays take less memory than an object each. */
export interface Run {
  readonly listener: Listener;
  readonly subjects: unknown[];
  readonly tickets: Ticket[];
  /** Once it is in a batch: how many of that batch's questions come before it. */
  offset: number;
}

/** One stream's questions that wait for a batch, in the order in which they were asked. */
export class Questions {
  length = 0;
  readonly runs: Run[] = [];

  add(subject: unknown, ticket: Ticket, listener: Listener): void {
    const run = this.length++ > 0 ? this.runs[this.runs.length - 1] : undefined;
    if (run?.listener === listener) {
      run.subjects.push(subject);
      run.tickets.push(ticket);
    } else this.runs.push({ listener, subjects: [subject], tickets: [ticket], offset: 0 });
  }

  /** Removes the first `count` questions of the first run, and returns them. */
  take(count: number): Run {
    const { listener, subjects, tickets } = this.runs[0] as Run;
    this.length -= count;
    if (count === tickets.length) return this.runs.shift() as Run;
    const first = subjects.splice(0, count);
    return { listener, subjects: first, tickets: tickets.splice(0, count), offset: 0 };
  }
}

/** Gives each of one stream's questions its own verdict, or gives them all the same. */
export function answerRuns(
  runs: readonly Run[],
  evaluation: Evaluation,
  verdicts: Verdict[] | Verdict,
): void {
  for (const { tickets } of runs) evaluation.openQuestions -= tickets.length;
  evaluation.resume(() => {
    for (const { listener, tickets, offset } of runs) {
      for (let index = 0; index < tickets.length; index++) {
        const verdict = Array.isArray(verdicts) ? verdicts[offset + index] : verdicts;
        listener.answer(tickets[index], verdict as Verdict);
      }
    }
  });
}
