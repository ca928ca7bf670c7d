import { Queue } from '../foundation/queue.js';
import type { Pending } from '../rules/outcome.js';
import type { StreamEvaluation } from './stream-evaluation.js';

/** One stream's place in a batcher. */
export class Lane {
  /** The questions that are in no call yet. */
  readonly queue = new Queue<Pending>();
  /** The calls in flight that carry its questions. */
  readonly calls = new Set<{ leave(lane: Lane): void }>();

  constructor(readonly evaluation: StreamEvaluation) {}
}
