import type { Authentication } from '../identity/authentication.js';
import type { Verdict } from './verdict.js';
import type { Outcome } from './pending.js';
import type { RuleContext } from './rule.js';

/** Judges one subject for one stream. */
export type Check = (subject: unknown) => Outcome;

/** User code that answers for one subject at a time. */
export interface Asker {
  readonly description: string;
  readonly fn: (subject: unknown, context: RuleContext) => unknown;
  /** Turns the awaited answer into a verdict. */
  readonly read: (answer: unknown, description: string) => Verdict;
}

/** User code that answers for a batch. */
export interface BatchAsker {
  readonly description: string;
  readonly maxSize: number;
  readonly maxWaitMs: number;
  readonly concurrency: number;
  /** Whether one queue serves every stream. Its subjects then arrive as requests. */
  readonly shared: boolean;
  /** Makes the call. `subjects` is frozen. */
  send(subjects: readonly unknown[], context: RuleContext): unknown;
  /** Turns the awaited reply into a verdict for each subject, or one for them all. */
  read(reply: unknown, subjects: readonly unknown[]): Verdict[] | Verdict;
}

/** What the engine offers the rules of one stream. */
export interface Evaluation {
  readonly authentication: Authentication;
  readonly context: RuleContext;
  readonly timeoutMs: number;
  readonly closed: boolean;
  /** Asks under the stream's concurrency limit and timeout. */
  ask(asker: Asker, subject: unknown): Outcome;
  /** A check that collects its subjects into batches. */
  batch(asker: BatchAsker): Check;
  /** Runs `settle` as the owner, then lets the stream move on. Does nothing once closed. */
  resume(settle: () => void): void;
  onClose(release: () => void): void;
}
