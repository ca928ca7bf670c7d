import { COMPLETED, type Ending } from '../../core/adapter.js';
import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { report } from '../../core/audit/report.js';
import type { Call } from '../../core/call.js';
import { Evaluation } from '../../core/evaluation.js';
import { endingOf, Lifetime } from '../../core/lifetime.js';
import { Fallback, NOTHING, type Step } from '../../core/step.js';
import type { Failed, Verdict } from '../../core/verdict.js';
import { authenticationOf, inScope } from '../../identity/scope.js';
import { currentConnection } from '../../identity/shares.js';
import { askOnce, type Outcome } from '../../rules/pending.js';
import type { AuthorizeCheck, FilterCheck } from '../checks.js';
import { waitingBytes } from '../memory/backlog-memory.js';
import { MemoryUsage, type MemoryUser, type Pace } from '../memory/budget.js';
import { Opening, type ReportOutcome } from '../opening.js';
import { stepOf } from '../stream-guard.js';

/** A check of values that are all there at the start. */
export type ValueCheck = FilterCheck | AuthorizeCheck;

const NONE = [] as const;

/**
 * Does for a list of values what a guard does for a stream: it asks the step about each, and acts on
 * the results in order. It needs no backlog and no consumer, since the caller gets what was kept all
 * at once. It starts when it is made, and the owner must be in scope.
 */
export class ValueGuard implements Listener<unknown>, MemoryUser {
  /** Whether `result` holds what `onDenied` gave in place of a value. */
  hasFallback = false;
  /** Undefined while answers are awaited. */
  ending: Ending | undefined = undefined;
  /** Called at an ending that had to be awaited. */
  onEnd: (() => void) | undefined = undefined;
  private readonly kept: unknown[] = [];
  private ask: Ask<unknown> | undefined = undefined;
  /** How many values have been asked about, and acted on. A value's ticket is its index. */
  private asked = 0;
  private acted = 0;
  /** By ticket. Like `lifetime` and `usage`, it is made only if an answer must be awaited. */
  private results: unknown[] | undefined = undefined;
  private lifetime: Lifetime | undefined = undefined;
  private usage: MemoryUsage | undefined = undefined;
  /** Set while the program's code may run, and if that has left more to do. */
  private busy = false;
  private mustAdvance = false;
  /** Set if a server or a live view is waiting for this check. */
  private releaseOpening: ReportOutcome | undefined = undefined;

  /** `outcome` is for a single value that has been asked about already, in `evaluation`. */
  constructor(
    private readonly check: ValueCheck,
    call: Call,
    private values: readonly unknown[],
    private readonly step: Step = stepOf(check),
    private readonly evaluation = new Evaluation(check, call),
    outcome?: Outcome,
  ) {
    currentConnection()?.checkedFor(call.owner);
    if (outcome) this.asked = 1;
    if (outcome?.kind === 'pending') outcome.listen(this);
    else if (outcome) this.settle(outcome);
    if (this.confirm()) this.advance();
    if (!this.ending) this.releaseOpening = Opening.waitForCheck();
    // A refusal that is known at once may still reach the opening late, through a Promise.
    else if (this.ending.failed) Opening.waitForCheck()?.('refused');
  }

  get pace(): Pace {
    return this.evaluation.answered ? 'keeping up' : 'suspect';
  }

  /** The values that were kept. Throws if it has failed, and is empty until it has ended. */
  result(): unknown[] {
    if (this.ending?.failed) throw this.ending.error;
    return this.ending ? this.kept : [];
  }

  /** Waits for the ending, and gives `result()`. */
  async finished(): Promise<unknown[]> {
    if (!this.ending) await new Promise<void>((resolve) => (this.onEnd = resolve));
    return this.result();
  }

  answer(ticket: Ticket, result: unknown): void {
    (this.results ??= [])[ticket as number] = result;
  }

  /** Takes the verdict of a pending `outcome`. */
  settle(verdict: Verdict): void {
    this.answer(0, verdict);
  }

  subjectOf(ticket: Ticket): unknown {
    return this.values[ticket as number];
  }

  cancel(): void {
    this.abort();
    this.releaseOpening?.('granted');
  }

  /** Ends it with an error. Any user may be in scope. */
  fail(error: unknown): void {
    if (this.evaluation.closed) return;
    this.abort();
    this.end({ failed: true, error });
  }

  evict(failure: Failed): void {
    const { call } = this.evaluation;
    inScope(call.owner, () => {
      report(this.check, call, failure, undefined);
      this.fail(failure.error);
    });
  }

  /** Whether anything but its rule can end it. */
  private get canEnd(): boolean {
    return this.evaluation.owner.canEnd || this.check.signal !== undefined;
  }

  private advance(): void {
    const { evaluation } = this;
    this.mustAdvance = true;
    if (this.busy) return;
    this.busy = true;
    while (this.mustAdvance && !evaluation.closed) {
      this.mustAdvance = false;
      this.askAndAct();
      if (this.acted < this.values.length) this.dispatch();
    }
    this.busy = false;
    if (this.acted < this.values.length) this.wait();
    else if (this.confirm()) {
      this.close();
      this.end(COMPLETED);
    }
  }

  /** Goes on until the oldest value has no result yet, and the rule can take no question. */
  private askAndAct(): void {
    const { evaluation, values, step } = this;
    while (this.acted < values.length && !evaluation.closed) {
      const oldest = this.results?.[this.acted];
      if (oldest !== undefined) this.act(oldest);
      else if (this.asked === values.length || evaluation.full) return;
      else {
        const ticket = this.asked++;
        const ask = (this.ask ??= step.open(evaluation, this));
        const result = ask(values[ticket], ticket);
        if (result === undefined) continue;
        if (ticket === this.acted) this.act(result);
        else this.answer(ticket, result);
      }
    }
  }

  /** Keeps what the step makes of the oldest value. */
  private act(result: unknown): void {
    if (!this.confirm()) return;
    const value = this.values[this.acted++];
    try {
      const output = this.step.output(value, result, this.evaluation);
      if (output === NOTHING) return;
      if (output === value || !(output instanceof Fallback)) this.kept.push(output);
      else if (this.confirm()) {
        this.hasFallback = true;
        this.kept.push(output.callOnDenied());
      }
    } catch (error) {
      if (this.confirm()) this.fail(error);
    }
  }

  private dispatch(): void {
    const { evaluation } = this;
    const hasUnasked = this.asked < this.values.length;
    evaluation.afterAnswers ??= this.advance.bind(this);
    if (hasUnasked) evaluation.dispatch();
    else if (evaluation.answered) evaluation.dispatchLast();
    else evaluation.dispatchAll();
    this.mustAdvance ||= evaluation.needsDispatch || (hasUnasked && !evaluation.full);
  }

  private wait(): void {
    const { evaluation, check, values } = this;
    if (this.canEnd) this.watchOwner();
    if (evaluation.closed) return;
    // The values themselves were all there before the check, and are the caller's.
    const bytes = waitingBytes(evaluation, check, this.asked, values.length - this.asked);
    (this.usage ??= new MemoryUsage(this)).set(bytes);
  }

  /**
   * Whether it may go on. If the owner has expired, been revoked or left, this ends it. The rule may
   * have revoked the owner, and so may an audit listener.
   */
  private confirm(): boolean {
    const { check, evaluation } = this;
    if (this.canEnd && !evaluation.closed && endingOf(check, evaluation.call))
      this.watchOwner().confirm();
    return !evaluation.closed;
  }

  private watchOwner(): Lifetime {
    if (this.lifetime) return this.lifetime;
    this.lifetime = new Lifetime(this.check, this.evaluation.call, this);
    this.lifetime.start(NONE);
    return this.lifetime;
  }

  /** A call's abort listeners may call secured code, so they run without the owner's signal. */
  private abort(): void {
    inScope(authenticationOf(this.evaluation.call.owner), this.close.bind(this));
  }

  private close(): void {
    this.values = NONE;
    this.lifetime?.end();
    this.usage?.set(0);
    this.evaluation.close();
  }

  private end(ending: Ending): void {
    this.ending = ending;
    if (this.releaseOpening) this.releaseOpening(ending.failed ? 'refused' : 'granted', this.onEnd);
    else this.onEnd?.();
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
    if (needsGuard) return new ValueGuard(check, call, [value], undefined, evaluation, outcome);
    evaluation.close();
    // The rule may have revoked the owner, and so may an audit listener.
    if (!endingOf(check, call)) report(check, call, outcome, value);
    if (!endingOf(check, call)) return outcome.kind === 'granted';
  }
  // The owner is no longer valid, so this guard ends at once with the right error and audit event.
  return new ValueGuard(check, call, [value]);
}
