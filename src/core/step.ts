import type { Ask, Listener } from './asking.js';
import type { Evaluation } from './evaluation.js';

/** What `Step.output` returns if the consumer is to get nothing. */
export const NOTHING = Symbol.for('stream-authz.nothing');

/**
 * What `Step.output` returns if the consumer is to get the value of `onDenied`,
 * which may be a Promise.
 */
export class Fallback {
  constructor(readonly callOnDenied: () => unknown) {}
}

/**
 * What a guard does with each element: it asks at once, and makes the output when every earlier
 * element is done. For `postFilter` the result of asking is one verdict. For `filterFields` it is a
 * verdict for each field, and the output is a copy.
 */
export interface Step<Result = unknown> {
  /** Prepares for one stream's elements. */
  open(evaluation: Evaluation, listener: Listener<Result>): Ask<Result>;
  /**
   * Whether `output` will give the consumer something. If not,
   * the guard does not wait for the consumer.
   */
  hasOutput(result: Result): boolean;
  /** Reports to the audit, and returns what the consumer gets. To end the stream, it throws. */
  output(element: unknown, result: Result, evaluation: Evaluation): unknown;
}
