import { startTimer, type Cancel } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';
import type { Asker } from '../rules/evaluation.js';
import { timedOut, type Verdict } from '../rules/verdict.js';
import { Deferred, type Outcome } from '../rules/pending.js';
import { Context } from './context.js';
import { awaitReply } from './reply.js';
import type { StreamEvaluation } from './stream-evaluation.js';

/** Asks one stream's element-wise rules, awaiting no more than `concurrency` answers at once. */
export class Limiter {
  private readonly calls = new Set<Cancel>();
  private readonly queue = new Queue<Deferred>();
  private readonly askers = new Queue<Asker>();
  private dispatching = false;

  constructor(
    private readonly evaluation: StreamEvaluation,
    private readonly concurrency: number,
  ) {}

  get inFlight(): number {
    return this.calls.size;
  }

  get full(): boolean {
    return this.calls.size >= this.concurrency;
  }

  enqueue(asker: Asker, subject: unknown): Deferred {
    const pending = new Deferred(subject);
    this.queue.push(pending);
    this.askers.push(asker);
    return pending;
  }

  /** Takes over an answer that is not a plain boolean. */
  receive(asker: Asker, answer: unknown, context: Context): Outcome {
    const { evaluation, calls } = this;
    const { description } = asker;
    const pending = new Deferred();
    let cancelTimer: Cancel | undefined = undefined;

    const finish = (verdict: Verdict): void => {
      if (!cancelTimer) {
        pending.settle(verdict);
        return;
      }
      cancelTimer();
      calls.delete(cancel);
      evaluation.resume(() => {
        pending.settle(verdict);
      });
    };
    const stopListening = awaitReply(answer, description, asker.read, finish);
    const cancel = (): void => {
      cancelTimer?.();
      stopListening();
      Context.abort(context);
    };
    if (pending.verdict) return pending.verdict;
    if (evaluation.closed) {
      cancel();
      return pending;
    }

    // The call keeps this context, so that its timeout aborts no other call's signal.
    evaluation.retire(context);
    evaluation.allowAhead(this.concurrency);
    calls.add(cancel);
    cancelTimer = startTimer(evaluation.timeoutMs, () => {
      cancel();
      finish(timedOut(description, evaluation.timeoutMs));
    });
    return pending;
  }

  /** Fills free slots from the queue. */
  dispatch(): void {
    if (this.dispatching || this.queue.length === 0 || this.full) return;
    this.dispatching = true;
    this.evaluation.resume(() => {
      while (this.queue.length > 0 && !this.full) {
        const pending = this.queue.shift();
        pending.follow(this.evaluation.ask(this.askers.shift(), pending.subject));
      }
      this.dispatching = false;
    });
  }

  close(): void {
    this.queue.clear();
    this.askers.clear();
    for (const cancel of this.calls) cancel();
    this.calls.clear();
  }
}
