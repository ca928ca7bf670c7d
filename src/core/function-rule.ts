// Asks a rule that is a function of one element, under the stream's `concurrency` and `timeoutMs`.
import { now } from '../foundation/clock.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { Queue } from '../foundation/queue.js';
import type { Ask, Listener, Ticket } from './asking.js';
import { Context, type RuleContext } from './context.js';
import { Deadline } from './deadline.js';
import type { Evaluation, QuestionQueue } from './evaluation.js';
import { awaitReply } from './reply.js';
import { DENIED, GRANTED, threw, timedOut, type Verdict } from './verdict.js';

/** The program's code that answers for one subject at a time. */
export interface RuleFunction {
  readonly description: string;
  readonly fn: (subject: unknown, context: RuleContext) => unknown;
  /** Turns its answer into a verdict. It is skipped for a boolean that came at once. */
  readonly read: (answer: unknown, description: string) => Verdict;
}

/** Returns the `Ask` that calls a function for each subject. */
export function openFunction(rule: RuleFunction, evaluation: Evaluation, listener: Listener): Ask {
  const { fn } = rule;
  const ask: Ask = (subject, ticket) => {
    if (evaluation.full && mustWaitForCall(evaluation)) {
      if (!evaluation.closed) callsOf(evaluation).enqueue({ ask, subject, ticket, listener });
      return undefined;
    }
    const { context } = evaluation;
    let answer: unknown;
    try {
      answer = fn(subject, context);
    } catch (error) {
      return threw(rule.description, error);
    }
    if (typeof answer === 'boolean') return answer ? GRANTED : DENIED;
    return callsOf(evaluation).awaitAnswer(rule, answer, context, ticket, listener);
  };
  return ask;
}

/**
 * Whether no function may be called now: the stream has ended,
 * or awaits `concurrency` answers already.
 */
export function mustWaitForCall(evaluation: Evaluation): boolean {
  return evaluation.full && (evaluation.closed || callsOf(evaluation).full);
}

// One key for every copy of the package, so that a stream has one limit.
const KEY = Symbol.for('stream-authz.limiter');

function callsOf(evaluation: Evaluation): FunctionCalls {
  return evaluation.queueFor(KEY, FunctionCalls);
}

interface WaitingQuestion {
  readonly ask: Ask;
  readonly subject: unknown;
  readonly ticket: Ticket;
  readonly listener: Listener;
}

interface AwaitedCall extends Linked<AwaitedCall> {
  readonly startedAt: number;
  cancel(): void;
}

/**
 * One stream's calls whose answers are awaited, and its questions that wait for
 * one of them to finish.
 */
class FunctionCalls implements QuestionQueue {
  private readonly awaited = new LinkedList<AwaitedCall>();
  private readonly waiting = new Queue<WaitingQuestion>();
  private dispatching = false;

  constructor(
    readonly key: unknown,
    private readonly evaluation: Evaluation,
  ) {}

  get calls(): number {
    return this.awaited.length;
  }

  get full(): boolean {
    return this.awaited.length >= this.evaluation.limits.concurrency;
  }

  get stalledSince(): number {
    return this.awaited.first?.startedAt ?? Infinity;
  }

  enqueue(question: WaitingQuestion): void {
    this.waiting.push(question);
    this.evaluation.openQuestions++;
  }

  /**
   * Takes over an answer that is not a plain boolean. Returns its verdict if that is known at once.
   */
  awaitAnswer(
    { description, read }: RuleFunction,
    answer: unknown,
    context: Context,
    ticket: Ticket,
    listener: Listener,
  ): Verdict | undefined {
    const { evaluation, awaited } = this;
    const { timeoutMs, concurrency } = evaluation.limits;
    // An Observable may answer while it is being subscribed to, before there is a deadline.
    let immediate = undefined as Verdict | undefined;
    let deadline: Deadline | undefined = undefined;

    const finish = (verdict: Verdict): void => {
      if (!deadline) {
        immediate = verdict;
        return;
      }
      deadline.cancel();
      awaited.remove(call);
      evaluation.openQuestions--;
      evaluation.resume(() => {
        listener.answer(ticket, verdict);
      });
    };
    const stopListening = awaitReply(answer, description, read, finish);
    if (immediate) return immediate;
    const call: AwaitedCall = {
      previous: undefined,
      next: undefined,
      startedAt: now(),
      cancel() {
        deadline?.cancel();
        stopListening();
        Context.abort(context);
      },
    };
    // The function itself may have ended the stream.
    if (evaluation.closed) {
      call.cancel();
      return undefined;
    }

    awaited.add(call);
    evaluation.reserveContext(context);
    evaluation.openQuestions++;
    evaluation.readAhead = Math.max(evaluation.readAhead, concurrency);
    evaluation.full ||= this.full;
    deadline = new Deadline(timeoutMs, () => {
      call.cancel();
      finish(timedOut(description, timeoutMs));
    });
    return undefined;
  }

  dispatch(): void {
    const { evaluation, waiting } = this;
    if (this.dispatching || waiting.length === 0 || this.full) return;
    this.dispatching = true;
    evaluation.resume(() => {
      while (waiting.length > 0 && !this.full) {
        const { ask, subject, ticket, listener } = waiting.shift();
        evaluation.openQuestions--;
        const verdict = ask(subject, ticket);
        if (verdict) listener.answer(ticket, verdict);
      }
      this.dispatching = false;
    });
  }

  close(): void {
    this.waiting.clear();
    for (let call = this.awaited.first; call; call = this.awaited.first) {
      this.awaited.remove(call);
      call.cancel();
    }
  }
}
