// Safety net. Lets a server or a live view wait for the checks that start upstream of it, until none is
// open and the tick has ended. It misses a check that starts later, after a timer or I/O. The sound form
// is to put the check last: after the view, or outermost in the stream that is served.
import { inStartupContext, startupContext } from './startup-context.js';
import { afterMicrotasks, startTimer, type Cancel } from '../foundation/clock.js';
import { currentScope, inScope, type Scope } from '../identity/scope.js';
import type { Check } from './checks.js';

const current = startupContext as () => Opening | undefined;

/** How long a refusal's error may take to come out, through the clean-up of what it passes. */
const GRACE_MS = 500;

/** What a check came to. A denial that its stream outlives is `withheld`. */
export type Admittance = 'granted' | 'withheld' | 'refused';

/** Says that a check has its verdict. `act` is what follows from that, and may start further checks. */
export type Release = (admittance: Admittance, act?: () => void) => void;

/**
 * Lets whoever starts a stream wait for the checks that its guards ask at the start, through any
 * operators and generators in between.
 */
export class Opening {
  /** Whether one of those checks did not grant. */
  denied = false;
  /** Whether that was meant to end the stream, which has given nothing since. */
  refused = false;
  protected readonly scope = currentScope();
  /** How many more checks it will wait for. */
  protected room = Infinity;
  private checks = 0;
  private cancelGrace: Cancel | undefined = undefined;
  private done: (() => void) | undefined = undefined;

  constructor(
    /** The one that this is part of, as a live view's is of the response that serves it. */
    protected readonly around?: Opening,
    /** How it waits for further checks to be started. */
    private readonly later: (look: () => void) => void = afterMicrotasks,
  ) {}

  /** The one that a stream which starts here is part of. */
  static around(): Opening | undefined {
    // Past those that are over, or a view that follows a view would keep all the earlier ones alive.
    return current()
      ?.chain()
      .find(({ inUse }) => inUse);
  }

  /** Holds up the openings that are under way here, if there are any. */
  static hold(): Release | undefined {
    const innermost = current();
    if (!innermost) return undefined;
    const held = innermost
      .chain()
      .filter((opening) => opening.done && !opening.refused && opening.room-- > 0);
    if (held.length === 0) return undefined;
    for (const opening of held) opening.checks++;
    return (admittance, act) => {
      const openings = held.splice(0);
      for (const opening of openings) {
        opening.denied ||= admittance !== 'granted';
        opening.refused ||= admittance === 'refused';
      }
      // A recheck may have overtaken the question, from anywhere.
      if (act) inStartupContext(innermost, act);
      for (const opening of openings) if (--opening.checks === 0) opening.settle();
    };
  }

  /** What ends a stream of this owner that starts here. */
  static signalFor(owner: Scope): AbortSignal | undefined {
    return current()?.chain().at(-1)?.signalFor?.(owner);
  }

  /** Says that a check starts here. */
  static checkStarted(check: Check): void {
    current()?.checkStarted?.(check);
  }

  /** Runs the stream's code, as the user who was in scope when this was made. */
  run<R>(fn: () => R): R {
    return inStartupContext(this, () => inScope(this.scope, fn));
  }

  /** Starts the stream. Calls `done` when no check is open, unless it is closed first. */
  start(fn: () => void, done: () => void): void {
    this.done = done;
    this.checks++;
    this.run(fn);
    if (--this.checks === 0) this.settle();
  }

  /** Says that the stream has given an element, so that an earlier refusal was not its end. */
  goesOn(): void {
    if (!this.refused) return;
    this.refused = false;
    this.settle();
  }

  close(): void {
    this.done = undefined;
    this.cancelGrace?.();
  }

  protected get inUse(): boolean {
    return this.done !== undefined;
  }

  protected checkStarted?(check: Check): void;

  protected signalFor?(owner: Scope): AbortSignal | undefined;

  private chain(): Opening[] {
    return [this, ...(this.around?.chain() ?? [])];
  }

  private settle(): void {
    this.later(() => {
      this.cancelGrace?.();
      if (this.checks > 0 || !this.done) return;
      if (this.refused) this.cancelGrace = startTimer(GRACE_MS, this.finish.bind(this));
      else this.finish();
    });
  }

  private finish(): void {
    const { done } = this;
    this.done = undefined;
    if (done) this.run(done);
  }
}
