import type { Verdict } from './verdict.js';

/** A verdict, now or later. */
export type Outcome = Verdict | Pending;

/** Hears a verdict when it comes. */
export interface Listener {
  settle(verdict: Verdict): void;
}

/**
 * A verdict still to come. Unlike a Promise it settles synchronously, and one object may stand for
 * a whole batch. So whoever receives it listens, or notes `position`, before any other code runs.
 */
export interface Pending {
  readonly kind: 'pending';
  /** The place of the question that was just asked. */
  readonly position: number;
  verdictAt(position: number): Verdict | undefined;
  /** Sets the only listener of the question that was just asked. */
  listen(listener: Listener): void;
}

/** One question's verdict, to be settled by whoever made it. */
export class Deferred implements Pending, Listener {
  readonly kind = 'pending';
  verdict: Verdict | undefined = undefined;
  private listener: Listener | undefined = undefined;

  constructor(readonly subject?: unknown) {}

  get position(): number {
    return 0;
  }

  verdictAt(): Verdict | undefined {
    return this.verdict;
  }

  listen(listener: Listener): void {
    this.listener = listener;
  }

  settle(verdict: Verdict): void {
    this.verdict = verdict;
    this.listener?.settle(verdict);
  }

  /** Settles as `outcome` does. */
  follow(outcome: Outcome): void {
    if (outcome.kind === 'pending') outcome.listen(this);
    else this.settle(outcome);
  }
}

/** Takes a verdict that was awaited, and says what follows for the subject. */
export type Continuation = (verdict: Verdict, subject: unknown) => Outcome;

/** Hears two verdicts: the one that it continues from, and then its own. */
class Chained extends Deferred {
  constructor(
    private next: Continuation | undefined,
    subject: unknown,
  ) {
    super(subject);
  }

  override settle(verdict: Verdict): void {
    const { next } = this;
    this.next = undefined;
    if (next) this.follow(next(verdict, this.subject));
    else super.settle(verdict);
  }
}

/** The outcome of going on with `next` once the verdict is in. */
export function chain(pending: Pending, next: Continuation, subject?: unknown): Pending {
  const chained = new Chained(next, subject);
  pending.listen(chained);
  return chained;
}

/** The place at which `verdictOf` finds an outcome's verdict. */
export function positionOf(outcome: Outcome): number {
  return outcome.kind === 'pending' ? outcome.position : 0;
}

/** The verdict, if it is in. */
export function verdictOf(outcome: Outcome, position: number): Verdict | undefined {
  return outcome.kind === 'pending' ? outcome.verdictAt(position) : outcome;
}
