// The filter function of a `where` with `ttlMs`. It may be async, and its result is used again.
import type { Listener, Ticket } from '../core/asking.js';
import type { Call } from '../core/call.js';
import type { Evaluation, QuestionQueue } from '../core/evaluation.js';
import { openFunction } from '../core/function-rule.js';
import { GRANTED, type Verdict } from '../core/verdict.js';
import { now } from '../foundation/clock.js';
import { nextMoment } from '../foundation/moment.js';
import type { Authentication } from '../identity/authentication.js';
import type { Bounds } from '../rules/conditions/bounds.js';
import type { Inquiry, RuleContext } from '../rules/rule.js';
import type { ParsedFilter } from './filter.js';
import { namelessVisitor, parseFor } from './user-filter.js';

/** What one look-up gave. */
interface Result {
  readonly filter: ParsedFilter;
  /** The moment at which the look-up began, and the time at which it ended. */
  readonly moment: number;
  readonly arrivedAt: number;
}

/** A question about one element, and where a late answer goes. */
interface Question {
  readonly element: unknown;
  readonly ticket: Ticket;
  readonly listener: Listener;
  readonly judge: (filter: ParsedFilter, element: unknown) => Verdict;
}

/** How many of a stream's questions may wait. Further elements stay in its backlog, unasked. */
const MOST_WAITS = 1000;

/** A filter function, and its latest result for each stream or call. */
export class ReusedFilter {
  // By call, since `readPage` and a secured method each have several evaluations.
  private readonly results = new WeakMap<Call, Result>();

  constructor(
    readonly description: string,
    private readonly filterFor: (user: Authentication, context: RuleContext) => unknown,
    private readonly ttlMs: number,
    private readonly missingIsNull: boolean,
  ) {}

  /** Judges by the current result. With none, the question waits for a look-up. */
  ask(question: Question, evaluation: Evaluation): Verdict | undefined {
    const result = this.current(evaluation);
    if (result) return question.judge(result.filter, question.element);
    if (!evaluation.closed) evaluation.queueFor(this, WaitingQuestions).add(question);
    return undefined;
  }

  /** Waits in the same line as the questions, so that one look-up serves both. */
  bounds(inquiry: Inquiry): Promise<Bounds> {
    const { evaluation } = inquiry;
    return new Promise((resolve, reject) => {
      const judge = (filter: ParsedFilter): Verdict => {
        const arrivedAt = this.results.get(evaluation.call)?.arrivedAt ?? -Infinity;
        inquiry.validUntil = Math.min(inquiry.validUntil, arrivedAt + this.ttlMs);
        resolve(filter.bounds());
        return GRANTED;
      };
      const answer = (_: Ticket, verdict: Verdict): void => {
        // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as thrown
        if (verdict.kind === 'failed') reject(verdict.error.cause ?? verdict.error);
      };
      const listener = { answer, subjectOf: () => undefined };
      this.ask({ element: undefined, ticket: 0, listener, judge }, evaluation);
    });
  }

  /** Calls the function, and keeps its result unless that is no longer wanted. */
  async lookUp(call: Call, context: RuleContext): Promise<Result> {
    const read = async (user: Authentication): Promise<ParsedFilter> =>
      parseFor(user, await this.filterFor(user, context), this.missingIsNull);
    const moment = nextMoment();
    const first = await read(context.authentication);
    const visitor = namelessVisitor(context.authentication, first);
    const result = { filter: visitor ? await read(visitor) : first, moment, arrivedAt: now() };
    const isNewest = moment > (this.results.get(call)?.moment ?? 0);
    if (isNewest && !context.signal.aborted) this.results.set(call, result);
    return result;
  }

  /** The latest result, unless it has run out, or a recheck or an update has come since. */
  private current(evaluation: Evaluation): Result | undefined {
    const result = this.results.get(evaluation.call);
    if (!result || result.moment <= evaluation.freshSince) return undefined;
    const age = now() - result.arrivedAt;
    return age >= 0 && age < this.ttlMs ? result : undefined;
  }
}

/**
 * One stream's questions that wait for a filter. One look-up runs for as long as there are any.
 * It is a call of a rule's function, so the queue of such calls counts and times it.
 */
class WaitingQuestions implements QuestionQueue {
  /** Each with the evaluation's `freshSince` when it came. */
  private readonly waiting: [Question, number][] = [];

  constructor(
    readonly key: ReusedFilter,
    private readonly evaluation: Evaluation,
  ) {}

  get full(): boolean {
    return this.waiting.length >= MOST_WAITS;
  }

  add(question: Question): void {
    const { evaluation } = this;
    evaluation.openQuestions++;
    if (this.waiting.push([question, evaluation.freshSince]) === 1) this.startLookUp();
    evaluation.full ||= this.full;
  }

  close(): void {
    this.waiting.length = 0;
  }

  private startLookUp(): void {
    const { key, evaluation } = this;
    let result: Result | undefined;
    const fn = (_: unknown, context: RuleContext): unknown => key.lookUp(evaluation.call, context);
    const read = (arrived: unknown): Verdict => {
      result = arrived as Result;
      return GRANTED;
    };
    const answer = (_: Ticket, failure: Verdict): void => {
      for (const [question, since] of this.waiting.splice(0)) {
        if (evaluation.closed) return;
        evaluation.openQuestions--;
        const { element, ticket, listener, judge } = question;
        // A question that came after a recheck or an update needs a look-up that began after it.
        if (result && result.moment <= since) this.add(question);
        else listener.answer(ticket, result ? judge(result.filter, element) : failure);
      }
    };
    const listener = { answer, subjectOf: () => undefined };
    openFunction({ description: key.description, fn, read }, evaluation, listener)(undefined, 0);
  }
}
