import type { Bounds } from '../rules/conditions/bounds.js';
import { now } from '../foundation/clock.js';
import {
  anonymous,
  internalsOf,
  type Authentication,
  type Internals,
} from '../identity/authentication.js';
import { inScope } from '../identity/scope.js';
import type { Call } from './call.js';
import { Context, type RuleContext } from './context.js';
import type { Outcome } from '../rules/pending.js';
import { pressure } from '../streams/memory/pressure.js';
import { inStartupContext, startupContext } from '../streams/startup-context.js';

/** A rule as the engine sees it. */
export interface RuleNode {
  readonly description: string;
  /** The roles and authorities that it asks for. */
  readonly roles: readonly string[];
  readonly authorities: readonly string[];
  /** Whether it looks at the user alone, and runs none of the program's code. */
  readonly userOnly: boolean;
  /** Roughly what it keeps for each open question, beyond the question itself. */
  readonly bytesPerQuestion: number;
  /** Never throws, and sends no batch: that is for `Evaluation.dispatch`. */
  readonly judge: (subject: unknown, evaluation: Evaluation) => Outcome;
  /** Where it may grant and deny, if it can tell without an element. */
  readonly bounds: ((inquiry: Inquiry) => Bounds | Promise<Bounds>) | undefined;
}

/** What a rule has for working out its bounds. The owner is in scope. */
export interface Inquiry {
  readonly evaluation: Evaluation;
  readonly context: RuleContext;
}

/** The limits on one stream's questions. */
export interface Limits {
  readonly timeoutMs: number;
  readonly concurrency: number;
}

/** Where one stream's questions of one sort wait: for a call of their own, a batch, or another's answer. */
export interface QuestionQueue {
  /** What it serves, such as a bulk function. */
  readonly key: unknown;
  /** Whether one more question could do nothing but wait. */
  readonly full: boolean;
  /** How many calls in flight carry its questions. */
  readonly calls: number;
  /** Since when it has waited on a backend with no sign of life; Infinity if it has not. */
  readonly stalledSince: number;
  /** Sends what is ready. The questions count as having waited for `waitedMs` already. */
  dispatch(waitedMs?: number): void;
  close(): void;
}

const NO_QUEUES: readonly QuestionQueue[] = [];

/** What a rule has for one stream, or one call: the owner, the context and the open questions. */
export class Evaluation {
  closed = false;
  /** Whether some queue is full, so that further elements had better wait unasked. */
  full = false;
  /** Set by a queue that has something to send, or a wait to time. */
  needsDispatch = false;
  /** How many questions have no answer yet. */
  open = 0;
  /** Whether an awaited answer has come. */
  answered = false;
  /** How many elements it takes to keep every call slot busy. */
  readAhead = 1;
  /** Whether the program has been told that a failed check was passed over. */
  warned = false;
  /** Who acts on verdicts that came later. */
  listener: { flow(): void } | undefined = undefined;
  readonly identity: Internals;

  /** The owner, unless that can be updated. */
  private readonly fixed: Authentication | undefined;
  private current: Context | undefined = undefined;
  private queues = NO_QUEUES;
  private lastUsed: QuestionQueue | undefined = undefined;
  private resuming = false;
  private readonly opening = startupContext();

  constructor(
    readonly limits: Limits,
    readonly call: Call,
  ) {
    this.identity = internalsOf(call.owner ?? anonymous);
    this.fixed = this.identity.life ? undefined : this.identity.snapshot();
  }

  /** The owner, as it is now. */
  get authentication(): Authentication {
    return this.fixed ?? this.identity.snapshot();
  }

  get context(): Context {
    const { current } = this;
    if (current && (this.fixed !== undefined || current.authentication === this.authentication)) {
      return current;
    }
    return (this.current = new Context(this.authentication, this.call, this));
  }

  /** How many calls in flight carry its questions. */
  get calls(): number {
    let calls = 0;
    for (const queue of this.queues) calls += queue.calls;
    return calls;
  }

  /** The time from which a wait for one of its answers counts as stalled. */
  get stalledSince(): number {
    return Math.min(now(), ...this.queues.map((queue) => queue.stalledSince));
  }

  /** Hands a context over to the call that is using it, whose timeout must abort no other call. */
  retire(context: Context): void {
    if (this.current === context) this.current = undefined;
  }

  /** The queue for `key`. So a rule that stands twice in a tree still has one queue and one limit. */
  queueFor<Key, Queue extends QuestionQueue>(
    key: Key,
    Queue: new (key: Key, evaluation: Evaluation) => Queue,
  ): Queue {
    if (this.lastUsed?.key === key) return this.lastUsed as Queue;
    for (const queue of this.queues) if (queue.key === key) return (this.lastUsed = queue as Queue);
    const queue = new Queue(key, this);
    this.queues = this.lastUsed ? [...this.queues, queue] : [queue];
    return (this.lastUsed = queue);
  }

  /** Runs `settle` as the owner, then lets the stream move on. Does nothing once closed. */
  resume(settle: () => void): void {
    if (this.closed) return;
    // An answer may come in a call that another stream made, whose client is not this one's.
    if (startupContext() !== this.opening) {
      inStartupContext(this.opening, this.resume.bind(this, settle));
      return;
    }
    inScope(this.call.owner, () => {
      // The stream moves on once, after all of a reply is handed out, so the next batch is whole.
      const nested = this.resuming;
      this.resuming = true;
      this.answered = true;
      settle();
      this.resuming = nested;
      if (!nested) this.listener?.flow();
    });
  }

  /** Sends what is ready, counting `waitedMs` towards each partial batch's wait. */
  dispatch(waitedMs?: number): void {
    this.needsDispatch = false;
    for (const queue of this.queues) queue.dispatch(waitedMs);
    this.full = this.closed;
    for (const queue of this.queues) this.full ||= queue.full || (pressure.high && queue.calls > 0);
  }

  /** With no element to come, a partial batch leaves once no other rule's answer could add to it. */
  dispatchLast(): void {
    for (const queue of this.queues) {
      queue.dispatch(this.calls === queue.calls ? Infinity : undefined);
    }
    this.dispatch();
  }

  close(): void {
    if (this.closed) return;
    this.closed = this.full = true;
    // A call that goes on keeps its context, and through that this.
    this.listener = undefined;
    for (const queue of this.queues) queue.close();
    if (this.current) Context.abort(this.current);
  }
}
