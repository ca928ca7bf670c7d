import { now } from '../foundation/clock.js';
import {
  anonymous,
  internalsOf,
  type Authentication,
  type Internals,
} from '../identity/authentication.js';
import { SavedContext } from '../identity/saved-context.js';
import { inScope } from '../identity/scope.js';
import type { Call } from './call.js';
import { Context } from './context.js';
import type { Limits } from './settings.js';

/**
 * A place where one stream's questions wait: for a call of their own, for a batch, or for a cache.
 */
export interface QuestionQueue {
  /** What it serves, such as one bulk function. */
  readonly key: unknown;
  /** Whether one more question could only wait. */
  readonly full: boolean;
  /** How many calls in flight carry its questions. A queue that makes no call has none of these three. */
  readonly calls?: number;
  /** Since when it has waited for a backend that answers nothing. Infinity if it is not waiting. */
  readonly stalledSince?: number;
  /** Starts the calls that can start. Its questions count as having waited `waitedMs` already. */
  dispatch?(waitedMs: number): void;
  /** Drops its questions, and aborts its calls. */
  close?(): void;
}

const NO_QUEUES: readonly QuestionQueue[] = [];
const LONGER_THAN_ANY_WAIT = Infinity;

/**
 * All that the rules of one stream, or of one call, share: its owner,
 * its limits and its open questions.
 */
export class Evaluation {
  closed = false;
  /** Whether some queue is full, so that the guard should keep further elements unasked. */
  full = false;
  /** Set by a queue that has a call to start, or a timer to set. */
  needsDispatch = false;
  /** How many questions have no answer yet. */
  openQuestions = 0;
  /** Whether any answer that had to be awaited has come. */
  answered = false;
  /**
   * How many elements it takes to keep every call busy. An async iterable is read this far ahead.
   */
  readAhead = 1;
  /** Called after late answers have been handed to their listeners. */
  afterAnswers: (() => void) | undefined = undefined;
  /** The moment (see `nextMoment`) of its stream's latest recheck, or 0. */
  recheckedAt = 0;
  /** They are called whenever its stream's rule about the whole stream is asked again. */
  recheckListeners: Set<() => void> | undefined = undefined;
  /** For a stream that is rechecked, the moment at which it started. Otherwise 0. */
  startedAt = 0;
  /**
   * While a rule is asked about a change to an entity, the moment at which that change came, or a
   * later one. Otherwise 0. An answer about the entity must be newer; one about the user need not.
   */
  changedAt = 0;
  readonly owner: Internals;

  /** The owner's authentication, unless that can be updated. */
  private readonly fixed: Authentication | undefined;
  private currentContext: Context | undefined = undefined;
  private savedContext: SavedContext | undefined = undefined;
  private queues = NO_QUEUES;
  private handingOut = false;

  constructor(
    readonly limits: Limits,
    readonly call: Call,
  ) {
    this.owner = internalsOf(call.owner ?? anonymous);
    this.fixed = this.owner.life ? undefined : this.owner.snapshot();
  }

  /** The owner's authentication, as it is now. */
  get authentication(): Authentication {
    return this.fixed ?? this.owner.snapshot();
  }

  /**
   * The second argument of a rule's function. Calls that answer at once can all use the same one.
   */
  get context(): Context {
    const context = this.currentContext;
    if (context && (this.fixed !== undefined || context.authentication === this.authentication)) {
      return context;
    }
    return (this.currentContext = new Context(this.authentication, this.call, this));
  }

  /**
   * The moment of the latest recheck, or `update` of the owner, or 0. A rule that reuses the result
   * of a call notes `nextMoment()` as the call begins. It may use the result, or wait for it, only
   * while that moment is above this one.
   */
  get freshSince(): number {
    const { life } = this.owner;
    const ofUser = (life ?? internalsOf(this.authentication)).recheckedAt;
    return Math.max(this.recheckedAt, ofUser, life?.updatedAt ?? 0);
  }

  /** How many calls in flight carry its questions. */
  get calls(): number {
    let calls = 0;
    for (const queue of this.queues) calls += queue.calls ?? 0;
    return calls;
  }

  /**
   * Since when one of its queues has waited for a backend that answers nothing. The present, if
   * none has.
   */
  get stalledSince(): number {
    return Math.min(now(), ...this.queues.map((queue) => queue.stalledSince ?? Infinity));
  }

  /**
   * Stops sharing a context whose call must be awaited:
   * that call's timeout must abort no other call.
   */
  reserveContext(context: Context): void {
    if (this.currentContext === context) this.currentContext = undefined;
  }

  /**
   * The queue for `key`, made on first use. So a rule that appears twice in a tree has one queue
   * and one limit.
   */
  queueFor<Key, Queue extends QuestionQueue>(
    key: Key,
    Queue: new (key: Key, evaluation: Evaluation) => Queue,
  ): Queue {
    for (const queue of this.queues) if (queue.key === key) return queue as Queue;
    this.saveContext();
    const queue = new Queue(key, this);
    this.queues = this.queues.length > 0 ? [...this.queues, queue] : [queue];
    return queue;
  }

  /**
   * Saves the present async context for `enter`, unless one is saved already. The owner must be in
   * scope. A check that never waits saves none.
   */
  saveContext(): SavedContext {
    return (this.savedContext ??= new SavedContext());
  }

  /** Calls `fn` as the owner, with the values that the program's own storages had at the start. */
  enter<A>(fn: (argument: A) => void, argument?: A): void {
    if (this.savedContext) this.savedContext.run(fn, undefined, argument as A);
    else inScope(this.call.owner, fn, argument as A);
  }

  /**
   * Runs `giveAnswers`, which hands late answers to their listeners, and then `afterAnswers`. Both
   * run as the owner, since the answers may have come in another user's call.
   * Does nothing once closed.
   */
  resume(giveAnswers: () => void): void {
    if (this.closed) return;
    this.enter(() => {
      // `afterAnswers` runs once for a whole reply, so that the batch which follows is not split.
      const nested = this.handingOut;
      this.handingOut = this.answered = true;
      giveAnswers();
      this.handingOut = nested;
      if (!nested) this.afterAnswers?.();
    });
  }

  /**
   * Starts the calls that can start. `waitedMs` counts towards the wait of each
   * batch that is not full.
   */
  dispatch(waitedMs = 0): void {
    this.needsDispatch = false;
    for (const queue of this.queues) queue.dispatch?.(waitedMs);
    this.full = this.closed;
    for (const queue of this.queues) this.full ||= queue.full;
  }

  /** The same, but a batch that is not full does not wait at all. */
  dispatchAll(): void {
    this.dispatch(LONGER_THAN_ANY_WAIT);
  }

  /**
   * The same when no further element can come. A batch that is not full leaves at once, unless
   * another rule's call is in flight: under `allOf`, that call's answers may add to the batch.
   */
  dispatchLast(): void {
    for (const queue of this.queues) {
      queue.dispatch?.(this.calls === queue.calls ? LONGER_THAN_ANY_WAIT : 0);
    }
    this.dispatch();
  }

  close(): void {
    if (this.closed) return;
    this.closed = this.full = true;
    // A call that ignores its signal keeps its context alive, and through that this object.
    this.afterAnswers = this.savedContext = undefined;
    for (const queue of this.queues) queue.close?.();
    if (this.currentContext) Context.abort(this.currentContext);
  }
}
