import type { Authentication } from '../identity/authentication.js';
import type { Call } from './call.js';

/** What a rule knows besides its subject. Read-only, and never shared between streams. */
export interface RuleContext<Args = readonly unknown[], Target = unknown> {
  /** The owner of the stream or call, as it is now. */
  readonly authentication: Authentication;
  /** Aborts when the answer is no longer wanted. */
  readonly signal: AbortSignal;
  /** A secured function's arguments; empty under an operator. */
  readonly args: Args;
  /** A secured method's `this`. */
  readonly target: Target;
}

const STREAM = Symbol.for('stream-authz.stream');

/**
 * An object that is the same for all the contexts of one stream or call. Each awaited call has a
 * context of its own.
 */
export function streamOf(context: RuleContext): object {
  return (context as Partial<Context>)[STREAM] ?? context;
}

/**
 * Aborts with the usual `AbortError`, but without a stack trace: the trace would keep the whole
 * stream in memory for as long as the backend holds the signal.
 */
function abort(controller: AbortController): void {
  if (controller.signal.aborted) return;
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 0);
  const reason = new DOMException('This operation was aborted', 'AbortError');
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  controller.abort(reason);
}

/**
 * A rule's second argument. An `AbortSignal` is slow to make and most rules never read it, so it is
 * made on first use.
 */
export class Context implements RuleContext {
  // `signal` is an own property, so that `{ ...context }` keeps it. All contexts share this descriptor, for speed.
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Context): AbortSignal {
      this.#controller ??= new AbortController();
      if (this.#aborted) abort(this.#controller);
      return this.#controller.signal;
    },
  };

  declare readonly signal: AbortSignal;
  readonly args: readonly unknown[];
  readonly target: unknown;
  #controller: AbortController | undefined;
  #aborted = false;
  readonly #stream: object | undefined;

  constructor(
    readonly authentication: Authentication,
    call: Call,
    stream?: object,
  ) {
    this.#stream = stream;
    this.args = call.args;
    this.target = call.target;
    Object.freeze(Object.defineProperty(this, 'signal', Context.#signal));
  }

  get [STREAM](): object | undefined {
    return this.#stream;
  }

  /** Aborts the context's signal. It is static so that a rule cannot call it on its context. */
  static abort(context: Context): void {
    context.#aborted = true;
    if (context.#controller) abort(context.#controller);
  }
}
