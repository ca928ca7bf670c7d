import type { Call } from '../../core/call.js';
import type { RuleContext } from '../../core/context.js';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';

/** The program's code that answers for a batch, and how its batches are formed. */
export interface BulkFunction {
  readonly description: string;
  readonly maxSize: number;
  readonly maxWaitMs: number;
  /** If not, a batch that begins while no call is in flight waits only until the tick ends. */
  readonly waitsWhenIdle: boolean;
  readonly concurrency: number;
  /** Whose questions may be in one call. */
  readonly mixes: 'stream' | 'user' | 'everyone';
  /**
   * Whether a question that would leave at once waits for the end of the tick, for others to join
   * it.
   */
  readonly coalesce: boolean;
  /** How a call that throws or rejects is made again. */
  readonly retry: { readonly attempts: number; readonly delayMs: number } | undefined;
  /** If set, subjects with the same key take one place in a batch, and get the same verdict. */
  readonly keyOf?: (subject: unknown) => unknown;
  /** The `target` that it gets for the questions of a call. Only those with the same share a batch. */
  readonly targetOf: (call: Call) => unknown;
  /** What it gets in a subject's place, if that must say who asks. */
  readonly requestOf?: (subject: unknown, asker: Evaluation) => unknown;
  /** Makes the call. `subjects` is frozen. */
  send(subjects: readonly unknown[], context: RuleContext): unknown;
  /** Turns the awaited reply into a verdict for each subject, or one for them all. */
  read(reply: unknown, subjects: readonly unknown[]): Verdict[] | Verdict;
}
