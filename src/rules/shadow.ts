import type { Ask, Listener, Ticket } from '../core/asking.js';
import { Deadline } from '../core/deadline.js';
import { Evaluation, type QuestionQueue } from '../core/evaluation.js';
import type { Verdict } from '../core/verdict.js';
import { now } from '../foundation/clock.js';
import { callable } from '../foundation/validate.js';
import { catching, warnOnce } from '../foundation/warn.js';
import type { Authentication } from '../identity/authentication.js';
import { inScope } from '../identity/scope.js';
import { boundsOf } from './conditions/inquiry.js';
import {
  buildRule,
  nodeOf,
  openThrough,
  type BuiltRule,
  type Rule,
  type RuleNode,
} from './rule.js';

/** An element on which the two rules of a `shadow` disagree. */
export interface Difference<T = unknown> {
  readonly subject: T;
  readonly authentication: Authentication;
  readonly current: 'granted' | 'denied' | 'failed';
  readonly candidate: 'granted' | 'denied' | 'failed';
}

/** How far one candidate may fall behind, in all streams and calls together. */
const [MAX_QUESTIONS, MAX_STREAMS] = [10_000, 1000];

/** One `shadow`'s candidate, and how far behind it is. */
class Candidate {
  questions = 0;
  /** How many streams and calls have open questions. */
  streams = 0;

  constructor(
    readonly rule: RuleNode,
    private readonly onDifference: (difference: Difference) => unknown,
  ) {}

  report(difference: Difference): void {
    catching(this.onDifference.bind(undefined, difference), (error) => {
      warnOnce(this, "shadow's onDifference failed. See this warning's cause.", error);
    });
  }

  fellBehind(): void {
    const problem = `shadow's candidate ${this.rule.description} has fallen behind, so some elements go uncompared.`;
    warnOnce(
      this,
      `${problem} Streams are not affected. Make it faster, or give it more concurrency.`,
    );
  }
}

/**
 * One stream's questions to the candidate. They have an evaluation of their own, so that they take
 * none of the stream's limits, and can be answered after it has ended. To the stream it is a queue
 * that is always empty, and only hears of its end.
 */
class Comparison implements QuestionQueue, Listener {
  readonly full = false;

  private readonly own: Evaluation;
  private readonly ask: Ask;
  private open = 0;
  private answeredAt = 0;
  /** Set once the stream has ended, while questions are open. */
  private deadline: Deadline | undefined = undefined;

  constructor(
    readonly key: Candidate,
    { limits, call }: Evaluation,
  ) {
    const own = (this.own = new Evaluation(limits, { ...call, isUnaudited: true }));
    own.afterAnswers = () => {
      if (!this.deadline) own.dispatch();
      else if (this.open > 0) own.dispatchLast();
      else this.stop();
    };
    this.ask = key.rule.open(own, this);
  }

  compare(subject: unknown, current: Verdict): void {
    const { key: candidate, own } = this;
    if (
      candidate.questions >= MAX_QUESTIONS ||
      (this.open === 0 && candidate.streams >= MAX_STREAMS)
    ) {
      candidate.fellBehind();
      return;
    }
    const question = { subject, authentication: own.authentication, current: current.kind };
    this.count(1);
    const verdict = this.ask(subject, question);
    if (verdict) this.answer(question, verdict);
    else if (own.needsDispatch) own.dispatch();
  }

  answer(question: Ticket, verdict: Verdict): void {
    this.count(-1);
    if (verdict.kind !== 'failed' || verdict.error.code !== 'TIMEOUT') this.answeredAt = now();
    const asked = question as Omit<Difference, 'candidate'>;
    if (verdict.kind !== asked.current) this.key.report({ ...asked, candidate: verdict.kind });
  }

  subjectOf(question: Ticket): unknown {
    return (question as Difference).subject;
  }

  /** The stream has ended. The candidate gets as long as it keeps answering. */
  close(): void {
    const { own } = this;
    if (this.open > 0) inScope(own.call.owner, own.dispatchLast.bind(own));
    if (this.open === 0) {
      own.close();
      return;
    }
    this.answeredAt = now();
    this.deadline = new Deadline(own.limits.timeoutMs, this.stop.bind(this), () => this.answeredAt);
  }

  private stop(): void {
    this.deadline?.cancel();
    this.own.close();
    if (this.open === 0) return;
    this.key.fellBehind();
    this.count(-this.open);
  }

  private count(change: number): void {
    const { key: candidate } = this;
    candidate.streams += Math.sign(this.open + change) - Math.sign(this.open);
    candidate.questions += change;
    this.open += change;
  }
}

/**
 * Judges, and narrows a query, as `current` does. `candidate` is asked beside it, and can never
 * delay, fail or change the stream, or reach the audit. `onDifference` hears where they disagree.
 *
 * A candidate that is 10,000 questions or 1,000 streams behind skips elements, with a warning. One
 * that never answers keeps the process alive for `timeoutMs`. A bulk candidate may read an element
 * after its delivery, so change only a copy.
 *
 * @example
 * ```ts
 * import { shadow } from 'stream-authz';
 * import { where } from 'stream-authz/query';
 *
 * const isOwner = where<Doc>(({ name }) => ({ owner: name }));
 * const rule = shadow(canRead, isOwner, ({ subject, current }) => console.warn(subject.id, current));
 * ```
 */
export function shadow<T, Args = readonly unknown[], Target = unknown>(
  current: Rule<T, Args, Target>,
  candidate: Rule<T, Args, Target>,
  onDifference: (difference: Difference<NoInfer<T>>) => unknown,
): BuiltRule<T, Args, Target> {
  const node = nodeOf('shadow current', current);
  const other = new Candidate(
    nodeOf('shadow candidate', candidate),
    callable('shadow onDifference', onDifference) as (difference: Difference) => unknown,
  );
  return buildRule({
    ...node,
    // Otherwise it would be asked only once for a whole stream, and with no element.
    userOnly: false,
    open: (evaluation, listener) =>
      openThrough(node, evaluation, listener, (verdict, subject) => {
        if (!evaluation.closed) evaluation.queueFor(other, Comparison).compare(subject, verdict);
        return verdict;
      }),
    bounds: (inquiry) => boundsOf(node, inquiry),
    traced: (trace) => node.traced?.(trace) ?? node,
  });
}
