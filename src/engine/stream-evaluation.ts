import { anonymous, internalsOf, type Authentication } from '../identity/authentication.js';
import { inScope } from '../identity/scope.js';
import type { Asker, BatchAsker, Check, Evaluation } from '../rules/evaluation.js';
import { threw } from '../rules/verdict.js';
import { Deferred, type Outcome } from '../rules/pending.js';
import { Batcher } from './batcher.js';
import type { Call } from './call.js';
import { Context } from './context.js';
import { Lane } from './lane.js';
import { Limiter } from './limiter.js';
import type { Limits } from './stage.js';

/** The open questions of one stream: its context, its element-wise calls and its batches. */
export class StreamEvaluation implements Evaluation {
  closed = false;
  /** Set by a batcher, so that most pushes can skip `dispatch`. */
  hasFullBatch = false;
  /** How many elements it takes to keep every call slot busy. */
  capacity = 1;
  readonly timeoutMs: number;

  private readonly identity;
  private current: Context | undefined;
  private limiter: Limiter | undefined;
  private readonly batches: { asker: BatchAsker; batcher: Batcher; lane: Lane }[] = [];
  private readonly releases: (() => void)[] = [];
  private resuming = false;

  constructor(
    private readonly limits: Limits,
    readonly call: Call,
    private readonly progressed: () => void,
  ) {
    this.timeoutMs = limits.timeoutMs;
    this.identity = internalsOf(call.owner ?? anonymous);
  }

  get authentication(): Authentication {
    return this.identity.snapshot();
  }

  get context(): Context {
    const { current } = this;
    if (current && (!this.identity.life || current.authentication === this.authentication)) {
      return current;
    }
    return (this.current = new Context(this.authentication, this.call));
  }

  ask(asker: Asker, subject: unknown): Outcome {
    if (this.closed) return new Deferred();
    if (this.limiter?.full) return this.limiter.enqueue(asker, subject);
    const { context } = this;
    const { fn } = asker;
    let answer: unknown;
    try {
      answer = fn(subject, context);
    } catch (error) {
      return threw(asker.description, error);
    }
    if (typeof answer === 'boolean') return asker.read(answer, asker.description);
    this.limiter ??= new Limiter(this, this.limits.concurrency);
    return this.limiter.receive(asker, answer, context);
  }

  batch(asker: BatchAsker): Check {
    // A rule that stands twice in one tree still has one queue and one limit.
    let batch = this.batches.find((known) => known.asker === asker);
    if (!batch) {
      batch = { asker, batcher: Batcher.for(asker), lane: new Lane(this, asker.maxSize) };
      this.batches.push(batch);
      this.allowAhead((asker.concurrency + 1) * asker.maxSize);
    }
    const { batcher, lane } = batch;
    return (subject) => batcher.add(lane, subject);
  }

  resume(settle: () => void): void {
    if (this.closed) return;
    inScope(this.call.owner, () => {
      // The stream moves on once, after all of a reply is handed out, so the next batch is whole.
      const nested = this.resuming;
      this.resuming = true;
      settle();
      this.resuming = nested;
      if (!nested) this.progressed();
    });
  }

  onClose(release: () => void): void {
    this.releases.push(release);
  }

  allowAhead(elements: number): void {
    this.capacity = Math.max(this.capacity, elements);
  }

  /** Hands a context over to the call that is using it. */
  retire(context: Context): void {
    if (this.current === context) this.current = undefined;
  }

  /** Ends every partial batch's wait. */
  hurry(): void {
    for (const { batcher, lane } of this.batches) if (lane.size > 0) batcher.hurry();
  }

  /**
   * Sends what is ready. When the source can give no more (`starved`), a partial batch leaves as
   * soon as no other rule's answer could add to it.
   */
  dispatch(starved: boolean): void {
    this.hasFullBatch = false;
    this.limiter?.dispatch();
    for (const { batcher, lane } of this.batches) {
      if (lane.size === 0) continue;
      if (starved && this.inFlight() === lane.calls.length) batcher.hurry();
      batcher.dispatch();
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.limiter?.close();
    for (const { batcher, lane } of this.batches) batcher.remove(lane);
    for (const release of this.releases) release();
    if (this.current) Context.abort(this.current);
  }

  private inFlight(): number {
    return this.batches.reduce(
      (sum, { lane }) => sum + lane.calls.length,
      this.limiter?.inFlight ?? 0,
    );
  }
}
