import type { Verdict } from '../core/verdict.js';

/** A verdict, now or later. */
export type Outcome = Verdict | Pending;

/** Hears a result when it comes. */
export interface Listener<T> {
  settle(result: T): void;
}

const UNSETTLED = Symbol('unsettled');

/**
 * One result that is still to come. It is a Promise in all but this: it tells its one listener
 * synchronously, so that marble tests work and a revocation cannot slip in between.
 */
export class Pending<T = Verdict> implements Listener<T> {
  private result: T | typeof UNSETTLED = UNSETTLED;
  private listener: Listener<T> | undefined = undefined;

  /** `subject` is what it is about, for whoever will settle it. */
  constructor(readonly subject?: unknown) {}

  // On the prototype, since there may be a million of these.
  get kind(): 'pending' {
    return 'pending';
  }

  /** The result, if it is in. */
  peek(): T | undefined {
    return this.result === UNSETTLED ? undefined : this.result;
  }

  /** Sets the listener, which hears at once if the result is in. */
  listen(listener: Listener<T>): void {
    if (this.result === UNSETTLED) this.listener = listener;
    else listener.settle(this.result);
  }

  settle(result: T): void {
    this.result = result;
    this.listener?.settle(result);
  }
}

/** Settles `pending` as `outcome` does. */
export function follow(pending: Pending, outcome: Outcome): void {
  if (outcome.kind === 'pending') outcome.listen(pending);
  else pending.settle(outcome);
}

/** Takes a verdict that was awaited, and says what follows for the subject. */
export type Continuation<State> = (verdict: Verdict, subject: unknown, state: State) => Outcome;

/** Hears two verdicts: the one that it continues from, and then its own. */
class Chained<State> extends Pending {
  constructor(
    private next: Continuation<State> | undefined,
    subject: unknown,
    private readonly state: State,
  ) {
    super(subject);
  }

  override settle(verdict: Verdict): void {
    const { next } = this;
    this.next = undefined;
    if (next) follow(this, next(verdict, this.subject, this.state));
    else super.settle(verdict);
  }
}

/** The outcome of going on with `next` once the verdict is in. It takes `state` to spare a closure. */
export function chain<State>(
  outcome: Outcome,
  next: Continuation<State>,
  subject: unknown,
  state: State,
): Outcome {
  if (outcome.kind !== 'pending') return next(outcome, subject, state);
  const chained = new Chained(next, subject, state);
  outcome.listen(chained);
  return chained;
}
