import type { Listener, Ticket } from '../../core/asking.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';

/** Questions in a row whose answers go to one listener. A whole batch is usually one run. */
interface Run {
  readonly listener: Listener;
  readonly subjects: unknown[];
  /** Each question's ticket or, if the tickets are numbers in a row, just the first. */
  tickets: Ticket[] | number;
}

/** Some of one stream's questions to one bulk function, in the order in which they were asked. */
export class Questions {
  length = 0;
  runs: Run[] = [];
  private lastRun: Run | undefined = undefined;

  add(subject: unknown, ticket: Ticket, listener: Listener): void {
    const run = this.lastRun;
    if (run?.listener !== listener) {
      this.addRun([subject], typeof ticket === 'number' ? ticket : [ticket], listener);
      return;
    }
    const { subjects, tickets } = run;
    if (typeof tickets !== 'number') tickets.push(ticket);
    else if (ticket !== tickets + subjects.length) {
      run.tickets = [...subjects.map((_, index) => tickets + index), ticket];
    }
    subjects.push(subject);
    this.length++;
  }

  addRun(subjects: unknown[], tickets: Run['tickets'], listener: Listener): void {
    this.runs.push((this.lastRun = { listener, subjects, tickets }));
    this.length += subjects.length;
  }

  /** Moves the first `count` questions to the end of `target`. */
  moveTo(target: Questions, count: number): void {
    const { runs } = this;
    let [left, moved] = [count, 0];
    for (; moved < runs.length && left > 0; moved++) {
      const run = runs[moved] as Run;
      const { subjects, tickets, listener } = run;
      if (subjects.length > left) {
        const isRange = typeof tickets === 'number';
        target.addRun(
          subjects.splice(0, left),
          isRange ? tickets : tickets.splice(0, left),
          listener,
        );
        if (isRange) run.tickets = tickets + left;
        break;
      }
      target.addRun(subjects, tickets, listener);
      left -= subjects.length;
    }
    this.length -= count;
    this.runs = this.length === 0 ? [] : runs.slice(moved);
    if (this.length === 0) this.lastRun = undefined;
  }

  /**
   * Gives each question its verdict, from `verdicts[offset]` on, or gives them all the same
   * verdict.
   */
  answer(evaluation: Evaluation, verdicts: Verdict[] | Verdict, offset = 0): void {
    evaluation.openQuestions -= this.length;
    evaluation.resume(() => {
      let position = offset;
      for (const run of this.runs) {
        const { length } = run.subjects;
        if (Array.isArray(verdicts)) answerRun(run, verdicts, position);
        else answerRun(run, new Array<Verdict>(length).fill(verdicts), 0);
        position += length;
      }
    });
  }
}

function answerRun(
  { listener, subjects, tickets }: Run,
  verdicts: Verdict[],
  offset: number,
): void {
  const isRange = typeof tickets === 'number';
  if (isRange && listener.answerRun) {
    listener.answerRun(tickets, subjects.length, verdicts, offset);
    return;
  }
  for (let index = 0; index < subjects.length; index++) {
    listener.answer(
      isRange ? tickets + index : tickets[index],
      verdicts[offset + index] as Verdict,
    );
  }
}
