import type { Ask, Listener, Ticket } from '../../core/asking.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { processWide } from '../../foundation/process-wide.js';
import { groupOf } from '../../identity/scope.js';
import { Batcher } from './batcher.js';
import type { BulkFunction } from './bulk-function.js';
import { Questions } from './questions.js';
import type { Share } from './sent-batch.js';
import type { Waiter } from './waiting-line.js';

/**
 * The shared batchers that are at work: by bulk function, by whose questions may share a call, and
 * by target. One leaves when it is idle, so that no target is kept in memory.
 */
const batchers = processWide(
  'shared batchers',
  () => new WeakMap<BulkFunction, WeakMap<object, Map<unknown, Batcher>>>(),
);

function batcherFor(bulk: BulkFunction, { call }: Evaluation): Batcher {
  if (bulk.mixes === 'stream') return new Batcher(bulk);
  const group = bulk.mixes === 'user' ? groupOf(call.owner) : bulk;
  if (!group) return new Batcher(bulk);
  let groups = batchers.get(bulk);
  if (!groups) batchers.set(bulk, (groups = new WeakMap()));
  let targets = groups.get(group);
  if (!targets) groups.set(group, (targets = new Map<unknown, Batcher>()));
  const target = bulk.targetOf(call);
  let batcher = targets.get(target);
  if (!batcher) {
    batcher = new Batcher(bulk, targets.delete.bind(targets, target));
    targets.set(target, batcher);
  }
  return batcher;
}

/** One stream's questions to one bulk function. */
class BatchQueue implements QuestionQueue, Waiter {
  readonly questions = new Questions();
  readonly shares: Share[] = [];
  since = 0;
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  private batcher: Batcher;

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
    return this.questions.length >= this.key.maxSize && this.batcher.hasFullBatch;
  }

  get stalledSince(): number {
    const inLine = this.batcher.line.stalledSince(this.questions.length > 0 ? this : undefined);
    return Math.min(inLine, this.shares[0]?.batch.startedAt ?? Infinity);
  }

  add(subject: unknown, ticket: Ticket, listener: Listener): void {
    const { evaluation } = this;
    if (this.batcher.isRetired) this.batcher = batcherFor(this.key, evaluation);
    this.questions.add(subject, ticket, listener);
    evaluation.openQuestions++;
    if (this.batcher.added(this, subject)) evaluation.needsDispatch = true;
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
  return (subject, ticket) => {
    if (evaluation.closed) return undefined;
    queue ??= evaluation.queueFor(bulk, BatchQueue);
    queue.add(subject, ticket, listener);
    return undefined;
  };
}
