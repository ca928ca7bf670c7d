import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { Questions } from './questions.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { processWide } from '../../foundation/process-wide.js';
import { groupOf } from '../../identity/scope.js';
import { Batcher } from './batcher.js';
import type { BulkFunction } from './bulk-function.js';
import type { Share } from './sent-batch.js';
import type { Waiter } from './waiting-line.js';

/** By bulk function, and then by whose questions may share a call. */
const batchers = processWide(
  'shared batchers',
  () => new WeakMap<BulkFunction, WeakMap<object, Batcher>>(),
);

function batcherFor(bulk: BulkFunction, { call }: Evaluation): Batcher {
  if (bulk.mixes === 'stream') return new Batcher(bulk);
  const group = bulk.mixes === 'user' ? groupOf(call.owner) : bulk;
  if (!group) return new Batcher(bulk);
  let groups = batchers.get(bulk);
  if (!groups) batchers.set(bulk, (groups = new WeakMap()));
  let batcher = groups.get(group);
  if (!batcher) groups.set(group, (batcher = new Batcher(bulk)));
  return batcher;
}

/** One stream's questions to one bulk function. */
class BatchQueue implements QuestionQueue, Waiter {
  readonly questions = new Questions();
  readonly shares: Share[] = [];
  since = 0;
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  private readonly batcher: Batcher;

  constructor(
    readonly key: BulkFunction,
    readonly evaluation: Evaluation,
  ) {
    this.batcher = batcherFor(key, evaluation);
    evaluation.readAhead = Math.max(evaluation.readAhead, (key.concurrency + 1) * key.maxSize);
  }

  get calls(): number {
    return this.shares.length;
  }

  get full(): boolean {
    return this.questions.length >= this.key.maxSize;
  }

  get stalledSince(): number {
    const inLine = this.batcher.line.stalledSince(this.questions.length > 0 ? this : undefined);
    return Math.min(inLine, this.shares[0]?.batch.startedAt ?? Infinity);
  }

  /** Says that this many have been added to `questions`. */
  added(count: number): void {
    const { evaluation } = this;
    evaluation.openQuestions += count;
    if (this.batcher.added(this, count)) evaluation.needsDispatch = true;
    if (this.full) evaluation.full = evaluation.needsDispatch = true;
  }

  dispatch(waitedMs: number): void {
    const { batcher, key } = this;
    if (this.questions.length === 0) return;
    // Even with `maxWaitMs` 0, a new batch waits for the rest of its burst.
    if (waitedMs > 0 && waitedMs >= key.maxWaitMs) batcher.hurry();
    batcher.dispatch();
    // Its own calls have timeouts already. Only a wait behind other streams' calls needs one more.
    if (key.mixes !== 'stream' && this.questions.length > 0) {
      batcher.line.watch(this.evaluation.limits.timeoutMs);
    }
  }

  close(): void {
    if (this.questions.length + this.shares.length === 0) return;
    this.batcher.remove(this);
    for (const share of [...this.shares]) share.batch.leave(share);
    this.batcher.dispatch();
  }
}

/**
 * Returns the `Ask` that puts each question into the next batch of a bulk function. It never
 * answers at once.
 */
export function openBulk(bulk: BulkFunction, evaluation: Evaluation, listener: Listener): Ask {
  // Made at the first question, so that a stream which never needs this rule does not read ahead
  // for it.
  let queue: BatchQueue | undefined;
  const ownQueue = (): BatchQueue => (queue ??= evaluation.queueFor(bulk, BatchQueue));
  const ask = (subject: unknown, ticket: Ticket): undefined => {
    if (evaluation.closed) return;
    const own = queue ?? ownQueue();
    own.questions.add(subject, ticket, listener);
    own.added(1);
  };
  ask.inRuns = {
    room: () => bulk.maxSize - ownQueue().questions.length,
    ask(subjects: unknown[], firstTicket: number) {
      ownQueue().questions.addRun(subjects, firstTicket, listener);
      ownQueue().added(subjects.length);
    },
  };
  return ask;
}
