// Safety net. Lets a server or a live view wait for the checks that are upstream of it.
// It catches: the checks that start before a tick ends with no check open.
// It misses: a check that starts later, after a timer or I/O.
// The sound form is to put the check last: after the view,
// or outermost in the stream that is served.
import { inOpening, currentOpening } from '../foundation/starters.js';
import { afterMicrotasks, startTimer, type Cancel } from '../foundation/clock.js';
import { currentScope, inScope, type Scope } from '../identity/scope.js';
import { currentConnection } from '../identity/shares.js';
import type { Check } from './checks.js';

const current = currentOpening as () => Opening | undefined;

/**
 * How long to wait for the error of a check that ended its stream. The error may be slow to arrive,
 * since each generator on its way first runs its `finally` block.
 */
const ERROR_WAIT_MS = 500;

/**
 * `withheld` is a denial after which the stream goes on, as with `whenDenied: 'pause'`. `refused`
 * is a denial or a failure that ends the stream.
 */
export type CheckOutcome = 'granted' | 'withheld' | 'refused';

/** Reports a check's outcome. `act` carries out the verdict, and may start further checks. */
export type ReportOutcome = (outcome: CheckOutcome, act?: () => void) => void;

/** The client that a stream is served to, for a source that can wait for it. */
export interface ClientPace {
  /** Whether the client is behind. If it is, `resume` is called once it has caught up or gone. */
  isBehind(resume: () => void): boolean;
}

/**
 * The time from the start of a stream until its first checks have their verdicts. A server waits
 * for it before it picks a status, and a live view before it loads. Guards find the opening through
 * the async context, so any operators and generators may lie in between.
 */
export class Opening {
  /** Whether any check of this opening did not grant. */
  denied = false;
  /** Whether a check has ended its stream, and no element has come since. */
  expectsError = false;
  protected readonly scope = currentScope();
  /** How many more checks it will wait for. */
  protected checksLeft = Infinity;
  private openChecks = 0;
  private cancelErrorWait: Cancel | undefined = undefined;
  private onOpened: (() => void) | undefined = undefined;

  constructor(
    /** The opening that contains this one. A live view's is inside that of its response. */
    protected readonly parent?: Opening,
    /** Delays the end of the opening, so that further checks have time to start. */
    private readonly schedule: (callback: () => void) => void = afterMicrotasks,
  ) {}

  /** The innermost opening that is still in use in the current async context. */
  static enclosing(): Opening | undefined {
    // Skip finished openings. Otherwise, if each view starts the next, all of them stay in memory.
    return current()
      ?.withParents()
      .find(({ inUse }) => inUse);
  }

  /** Makes the current openings wait for one check. Returns nothing if none is waiting. */
  static waitForCheck(): ReportOutcome | undefined {
    const innermost = current();
    if (!innermost) return undefined;
    const waiting = innermost
      .withParents()
      .filter((opening) => opening.onOpened && !opening.expectsError && opening.checksLeft-- > 0);
    if (waiting.length === 0) return undefined;
    for (const opening of waiting) opening.openChecks++;
    return (outcome, act) => {
      const openings = waiting.splice(0);
      for (const opening of openings) {
        opening.denied ||= outcome !== 'granted';
        opening.expectsError ||= outcome === 'refused';
      }
      // The verdict may come from a recheck, which runs in the async context of
      // whoever triggered it.
      if (act) inOpening(innermost, act);
      for (const opening of openings) if (--opening.openChecks === 0) opening.finishWhenIdle();
    };
  }

  /**
   * The signal that ends a stream of this owner when the client that it is served to disconnects.
   */
  static signalFor(owner: Scope): AbortSignal | undefined {
    return current()?.withParents().at(-1)?.signalFor?.(owner);
  }

  /** The client that a stream of this owner is served to, unless a share serves others with it. */
  static clientOf(owner: Scope): ClientPace | undefined {
    return currentConnection() ? undefined : current()?.withParents().at(-1)?.clientOf?.(owner);
  }

  /** Tells the innermost opening that a check is starting, so that a live view can refuse it. */
  static checkStarted(check: Check, isOfOneValue = false): void {
    current()?.checkStarted?.(check, isOfOneValue);
  }

  /** Runs the stream's code inside this opening, as the user who was in scope when it was made. */
  run<R>(fn: () => R): R {
    return inOpening(this, () => inScope(this.scope, fn));
  }

  /** Calls `fn` to start the stream, and `onOpened` once no check is open, unless closed first. */
  start(fn: () => void, onOpened: () => void): void {
    this.onOpened = onOpened;
    this.openChecks++;
    this.run(fn);
    if (--this.openChecks === 0) this.finishWhenIdle();
  }

  /**
   * Call this for each element. If one comes after a check's error, the program caught that error.
   */
  gotElement(): void {
    if (!this.expectsError) return;
    this.expectsError = false;
    this.finishWhenIdle();
  }

  close(): void {
    this.onOpened = undefined;
    this.cancelErrorWait?.();
  }

  protected get inUse(): boolean {
    return this.onOpened !== undefined;
  }

  protected checkStarted?(check: Check, isOfOneValue: boolean): void;

  protected signalFor?(owner: Scope): AbortSignal | undefined;

  protected clientOf?(owner: Scope): ClientPace | undefined;

  private withParents(): Opening[] {
    return [this, ...(this.parent?.withParents() ?? [])];
  }

  private finishWhenIdle(): void {
    this.schedule(() => {
      this.cancelErrorWait?.();
      if (this.openChecks > 0 || !this.onOpened) return;
      if (this.expectsError)
        this.cancelErrorWait = startTimer(ERROR_WAIT_MS, this.finish.bind(this));
      else this.finish();
    });
  }

  private finish(): void {
    const { onOpened } = this;
    this.onOpened = undefined;
    if (onOpened) this.run(onOpened);
  }
}
