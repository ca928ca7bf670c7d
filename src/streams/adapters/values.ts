import { COMPLETED, type Adapter, type Ending } from '../../core/adapter.js';
import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { report } from '../../core/audit/report.js';
import type { Call } from '../../core/call.js';
import { Evaluation } from '../../core/evaluation.js';
import { endingOf } from '../../core/lifetime.js';
import type { Step } from '../../core/step.js';
import type { Verdict } from '../../core/verdict.js';
import { currentConnection } from '../../identity/shares.js';
import { askOnce, type Outcome } from '../../core/pending.js';
import type { AuthorizeCheck, FilterCheck } from '../checks.js';
import { Opening, type ReportOutcome } from '../opening.js';
import { stepOf, StreamGuard } from '../stream-guard.js';

/** A check of values that are all there at the start. */
export type ValueCheck = FilterCheck | AuthorizeCheck;

const NONE = [] as const;

/** Takes a list of values through a guard. It starts at once, and the owner must be in scope. */
export class ValueGuard implements Adapter {
  readonly ready = true;
  readonly paused = false;
  readonly isList = true;
  /** What was granted or, if `hasFallback`, what `onDenied` gave in its place. */
  readonly kept: unknown[] = [];
  hasFallback = false;
  /** Undefined while answers are awaited. */
  ending: Ending | undefined = undefined;
  /** Called at an ending that had to be awaited. */
  onEnd: (() => void) | undefined = undefined;
  private readonly guard: StreamGuard;
  /** Set if a server or a live view is waiting for this check. */
  private releaseOpening: ReportOutcome | undefined = undefined;

  constructor(
    check: ValueCheck,
    call: Call,
    private values: readonly unknown[],
    step?: Step,
    evaluation?: Evaluation,
  ) {
    this.guard = new StreamGuard(check, call, this, step, evaluation);
    this.guard.start(NONE);
    if (!this.ending) this.releaseOpening = Opening.waitForCheck();
    // A refusal that is known at once may still reach the opening late, through a Promise.
    else if (this.ending.failed) Opening.waitForCheck()?.('refused');
  }

  /** The values that were kept, once it has ended. Throws if it failed. */
  result(): unknown[] {
    if (this.ending?.failed) throw this.ending.error;
    return this.kept;
  }

  /** Waits for the ending, and gives `result()`. */
  async finished(): Promise<unknown[]> {
    if (!this.ending) await new Promise<void>((resolve) => (this.onEnd = resolve));
    return this.result();
  }

  cancel(): void {
    this.guard.close();
    this.releaseOpening?.('granted');
  }

  openSource(): void {
    const { values, guard } = this;
    this.values = NONE;
    for (let i = 0; i < values.length && guard.sourceIsRunning; i++) guard.push(values[i], true);
    guard.sourceEnded(COMPLETED);
  }

  closeSource(): void {
    // A list holds no resource.
  }

  guardIsIdle(): void {
    // It has pushed all that there is.
  }

  deliver(value: unknown): void {
    this.kept.push(value);
  }

  deliverFallback(value: unknown): void {
    this.hasFallback = true;
    this.kept.push(value);
  }

  end(ending: Ending): void {
    this.ending = ending;
    if (this.releaseOpening) this.releaseOpening(ending.failed ? 'refused' : 'granted', this.onEnd);
    else this.onEnd?.();
  }
}

/**
 * A step for one value that has been asked about already:
 * it takes `outcome` and does not ask again.
 */
class ContinuedStep implements Step {
  private listener: Listener | undefined = undefined;
  private ticket: Ticket = undefined;

  constructor(
    private readonly step: Step,
    private readonly outcome: Outcome,
  ) {}

  open(_: Evaluation, listener: Listener): Ask {
    return (_, ticket) => {
      const { outcome } = this;
      if (outcome.kind !== 'pending') return outcome;
      [this.listener, this.ticket] = [listener, ticket];
      if (!outcome.isSettled) outcome.listen(this);
      return outcome.peek();
    };
  }

  settle(verdict: Verdict): void {
    this.listener?.answer(this.ticket, verdict);
  }

  hasOutput(result: unknown): boolean {
    return this.step.hasOutput(result);
  }

  output(element: unknown, result: unknown, evaluation: Evaluation): unknown {
    return this.step.output(element, result, evaluation);
  }
}

/**
 * Checks one value, with the owner in scope. Most checks grant at once, and need no guard: it then
 * returns true, or false for a filter's denial. For anything else it returns the guard that has
 * taken over.
 */
export function checkValue(check: ValueCheck, call: Call, value: unknown): boolean | ValueGuard {
  if (check.role === 'authorize') Opening.checkStarted(check, true);
  currentConnection()?.checkedFor(call.owner);
  if (check.step) return new ValueGuard(check, call, [value]);
  check.screen?.(value);
  if (!endingOf(check, call)) {
    const evaluation = new Evaluation(check, call);
    const outcome = askOnce(check.rule, value, evaluation);
    const needsGuard =
      outcome.kind !== 'granted' && (outcome.kind !== 'denied' || check.role !== 'filter');
    if (needsGuard) {
      return new ValueGuard(
        check,
        call,
        [value],
        new ContinuedStep(stepOf(check), outcome),
        evaluation,
      );
    }
    evaluation.close();
    // The rule may have revoked the owner, and so may an audit listener.
    if (!endingOf(check, call)) report(check, call, outcome, value);
    if (!endingOf(check, call)) return outcome.kind === 'granted';
  }
  // The owner is no longer valid, so this guard ends at once with the right error and audit event.
  return new ValueGuard(check, call, [value]);
}
