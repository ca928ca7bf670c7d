import type { Listener, Ticket } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';

/** Questions in a row whose answers go to one listener. A whole batch is usually one run. */
interface Run {
  readonly listener: Listener;
  readonly subjects: unknown[];
  readonly tickets: Ticket[];
}

/** Some of one stream's questions to one bulk function, in the order in which they were asked. */
export class Questions {
  length = 0;
  readonly runs: Run[] = [];
  private lastRun: Run | undefined = undefined;

  add(subject: unknown, ticket: Ticket, listener: Listener): void {
    const run = this.lastRun;
    this.length++;
    if (run?.listener === listener) {
      run.subjects.push(subject);
      run.tickets.push(ticket);
    } else this.runs.push((this.lastRun = { listener, subjects: [subject], tickets: [ticket] }));
  }

  /** Moves the first `count` questions to the end of `target`. */
  moveTo(target: Questions, count: number): void {
    this.length -= count;
    target.length += count;
    let [left, wholeRuns] = [count, 0];
    for (const run of this.runs) {
      if (run.tickets.length > left) break;
      target.runs.push(run);
      left -= run.tickets.length;
      wholeRuns++;
    }
    this.runs.splice(0, wholeRuns);
    if (this.length === 0) this.lastRun = undefined;
    if (left === 0) return;
    const { listener, subjects, tickets } = this.runs[0] as Run;
    target.runs.push({
      listener,
      subjects: subjects.splice(0, left),
      tickets: tickets.splice(0, left),
    });
  }

  /** Gives each question its verdict, from `verdicts[offset]` on, or gives them all the same verdict. */
  answer(evaluation: Evaluation, verdicts: Verdict[] | Verdict, offset = 0): void {
    evaluation.openQuestions -= this.length;
    evaluation.resume(() => {
      const byPosition = Array.isArray(verdicts);
      let position = offset;
      for (const { listener, tickets } of this.runs) {
        for (const ticket of tickets) {
          listener.answer(ticket, byPosition ? (verdicts[position++] as Verdict) : verdicts);
        }
      }
    });
  }
}
