import { now } from '../foundation/clock.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { Queue } from '../foundation/queue.js';
import { Context, type RuleContext } from './context.js';
import { Deadline } from './deadline.js';
import type { Evaluation, QuestionQueue } from './evaluation.js';
import { follow, Pending, type Outcome } from '../rules/pending.js';
import { pressure } from '../streams/memory/pressure.js';
import { awaitReply } from './reply.js';
import { DENIED, GRANTED, threw, timedOut, type Verdict } from './verdict.js';

/** The program's code that answers for one subject at a time. */
export interface SingleFunction {
  readonly description: string;
  readonly fn: (subject: unknown, context: RuleContext) => unknown;
  /** Turns an answer into a verdict, unless it is a boolean that came at once. */
  readonly read: (answer: unknown, description: string) => Verdict;
}

interface AwaitedCall extends Linked<AwaitedCall> {
  readonly startedAt: number;
  cancel(): void;
}

/** One stream's element-wise questions, of which no more than `concurrency` are awaited at once. */
class Limiter implements QuestionQueue {
  private readonly awaited = new LinkedList<AwaitedCall>();
  private readonly waiting = new Queue<Pending>();
  private readonly functions = new Queue<SingleFunction>();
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

  enqueue(single: SingleFunction, subject: unknown): Pending {
    const pending = new Pending(subject);
    this.waiting.push(pending);
    this.functions.push(single);
    this.evaluation.open++;
    return pending;
  }

  /** Takes over an answer that is not a plain boolean. */
  receive({ description, read }: SingleFunction, answer: unknown, context: Context): Outcome {
    const { evaluation, awaited } = this;
    const { timeoutMs, concurrency } = evaluation.limits;
    const pending = new Pending();
    let deadline: Deadline | undefined = undefined;

    const finish = (verdict: Verdict): void => {
      const settle = pending.settle.bind(pending, verdict);
      if (!deadline) {
        settle();
        return;
      }
      deadline.cancel();
      awaited.remove(call);
      evaluation.open--;
      evaluation.resume(settle);
    };
    const stopListening = awaitReply(answer, description, read, finish);
    const direct = pending.peek();
    if (direct) return direct;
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
    if (evaluation.closed) {
      call.cancel();
      return pending;
    }

    awaited.add(call);
    evaluation.retire(context);
    evaluation.open++;
    evaluation.readAhead = Math.max(evaluation.readAhead, concurrency);
    evaluation.full ||= this.full || pressure.high;
    deadline = new Deadline(timeoutMs, () => {
      call.cancel();
      finish(timedOut(description, timeoutMs));
    });
    return pending;
  }

  dispatch(): void {
    const { evaluation, waiting } = this;
    if (this.dispatching || waiting.length === 0 || this.full) return;
    this.dispatching = true;
    evaluation.resume(() => {
      while (waiting.length > 0 && !this.full) {
        const pending = waiting.shift();
        evaluation.open--;
        follow(pending, ask(this.functions.shift(), pending.subject, evaluation));
      }
      this.dispatching = false;
    });
  }

  close(): void {
    this.waiting.clear();
    this.functions.clear();
    for (let call = this.awaited.first; call; call = this.awaited.first) {
      this.awaited.remove(call);
      call.cancel();
    }
  }
}

// One key for every copy of the package, so that a stream has one limit.
const KEY = Symbol.for('stream-authz.limiter');

/** Whether code that might start a call has to wait for a free slot. */
export function mustQueue(evaluation: Evaluation): boolean {
  return evaluation.full && evaluation.queueFor(KEY, Limiter).full;
}

/** Asks about one subject, under the stream's concurrency limit and timeout. */
export function ask(single: SingleFunction, subject: unknown, evaluation: Evaluation): Outcome {
  if (evaluation.full) {
    if (evaluation.closed) return new Pending();
    if (mustQueue(evaluation)) return evaluation.queueFor(KEY, Limiter).enqueue(single, subject);
  }
  const { context } = evaluation;
  const { fn } = single;
  let answer: unknown;
  try {
    answer = fn(subject, context);
  } catch (error) {
    return threw(single.description, error);
  }
  if (typeof answer === 'boolean') return answer ? GRANTED : DENIED;
  return evaluation.queueFor(KEY, Limiter).receive(single, answer, context);
}
