import { currentOrigin } from './audit/tracers.js';
import type { Scope } from '../identity/scope.js';

/** Who a stream is judged as, and which call of a secured function it came from, if it did. */
export interface Call {
  /** The user. It is fixed when the stream starts, and never looked up again. */
  readonly owner: Scope;
  /** The secured function's arguments and its `this`. */
  readonly args: readonly unknown[];
  readonly target: unknown;
  /** What a tracer noted when it began, such as the active span. */
  readonly origin: unknown;
  /** The secured function's name. Operators have none. */
  readonly method?: string;
  /** Numbers the secured calls of the process in the order in which they were made. */
  readonly serial?: number;
  /** Set if its answers decide nothing, as those of `explain`, and so must not reach the audit. */
  readonly isUnaudited?: true;
  /** Set if it is about a write. Its rows share a key and may be rolled back, so no cache is used. */
  readonly isUncached?: true;
}

const NO_ARGS: readonly unknown[] = Object.freeze([]);

/** The `Call` of an operator or a single question, which has no arguments. */
export function bareCall(owner: Scope, target?: unknown): Call {
  return { owner, args: NO_ARGS, target, origin: currentOrigin() };
}

/** What the option `target` gave, such as a transaction. A secured method's `this` does not count. */
export function givenTarget({ method, target }: Call): unknown {
  return method === undefined ? target : undefined;
}

let calls = 0;

/** A number above that of every secured call so far. */
export function nextSerial(): number {
  return ++calls;
}
