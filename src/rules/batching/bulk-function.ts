import type { RuleContext } from '../../core/context.js';
import type { Verdict } from '../../core/verdict.js';

/** The program's code that answers for a batch, and how its batches are formed. */
export interface BulkFunction {
  readonly description: string;
  readonly maxSize: number;
  readonly maxWaitMs: number;
  /** If not, a batch that begins while no call is in flight waits only until the tick ends. */
  readonly waitsWhenIdle: boolean;
  readonly concurrency: number;
  /** Whose questions may be in one call. Those of everyone arrive as requests. */
  readonly mixes: 'stream' | 'user' | 'everyone';
  /**
   * Whether a question that would leave at once waits for the end of the tick, for others to join
   * it.
   */
  readonly coalesce: boolean;
  /** How a call that throws or rejects is made again. */
  readonly retry: { readonly attempts: number; readonly delayMs: number } | undefined;
  /** Makes the call. `subjects` is frozen. */
  send(subjects: readonly unknown[], context: RuleContext): unknown;
  /** Turns the awaited reply into a verdict for each subject, or one for them all. */
  read(reply: unknown, subjects: readonly unknown[]): Verdict[] | Verdict;
}
