import type { Call } from '../../core/call.js';
import { Evaluation } from '../../core/evaluation.js';
import type { Outcome } from '../../rules/pending.js';
import type { Adapter, Ending } from '../../core/adapter.js';
import type { AuthorizeCheck, FilterCheck } from '../checks.js';
import { Guard } from '../../core/guard.js';
import { hasEnded } from '../../core/lifetime.js';
import { Opening, type Release } from '../opening.js';
import { report } from '../../core/audit/report.js';

/** A check of values that are all there at the start. */
export type ValueCheck = FilterCheck | AuthorizeCheck;

const NONE = [] as const;

/** Takes a list of values through a guard. The owner must be in scope. */
export class ValueGuard implements Adapter {
  readonly ready = true;
  readonly paused = false;
  /** What was granted or, if `substituted`, what `onDenied` gave in its place. */
  readonly kept: unknown[] = [];
  substituted = false;
  /** Undefined while answers are awaited. */
  ending: Ending | undefined = undefined;
  /** Hears of an ending that was awaited. */
  onEnd: (() => void) | undefined = undefined;
  private readonly guard: Guard;
  /** Set if it has to wait while a server waits for a stream's opening checks. */
  private opened: Release | undefined = undefined;

  /** `begun` is an evaluation that has already given `outcome` for the first value. */
  constructor(
    check: ValueCheck,
    call: Call,
    private values: readonly unknown[],
    begun?: Evaluation,
    private readonly outcome?: Outcome,
  ) {
    this.guard = new Guard(check, call, this, begun);
    this.guard.start(NONE);
    if (!this.ending) this.opened = Opening.hold();
    // A refusal that is known at once may still reach the opening late, through a Promise.
    else if (this.ending.failed) Opening.hold()?.('refused');
  }

  /** The values that were kept, once it has ended. Throws if it failed. */
  result(): unknown[] {
    if (this.ending?.failed) throw this.ending.error;
    return this.kept;
  }

  /** The same, when it has. */
  async finished(): Promise<unknown[]> {
    if (!this.ending) await new Promise<void>((resolve) => (this.onEnd = resolve));
    return this.result();
  }

  cancel(): void {
    this.guard.close();
    this.opened?.('granted');
  }

  open(): void {
    const { values } = this;
    this.values = NONE;
    this.guard.pushAll(values, this.outcome);
  }

  release(): void {
    // A list holds nothing.
  }

  settled(): void {
    // It has pushed all that there is.
  }

  deliver(value: unknown): void {
    this.kept.push(value);
  }

  takeStandIn(value: unknown): void {
    this.substituted = true;
    this.kept.push(value);
  }

  end(ending: Ending): void {
    this.ending = ending;
    if (this.opened) this.opened(ending.failed ? 'refused' : 'granted', this.onEnd);
    else this.onEnd?.();
  }
}

/**
 * Checks one value, with the owner in scope. A grant that comes at once, or a filter's denial, needs
 * no guard and gives a boolean. Whatever else the rule says is handed on to one.
 */
export function checkValue(check: ValueCheck, call: Call, value: unknown): boolean | ValueGuard {
  if (check.role === 'authorize') Opening.checkStarted(check);
  if (!hasEnded(check, call)) {
    const evaluation = new Evaluation(check, call);
    const outcome = check.rule.judge(value, evaluation);
    const plain =
      outcome.kind === 'granted' || (outcome.kind === 'denied' && check.role === 'filter');
    if (!plain) return new ValueGuard(check, call, [value], evaluation, outcome);
    evaluation.close();
    // The rule may have revoked, and so may an audit listener.
    if (!hasEnded(check, call)) report(check, call, outcome, value);
    if (!hasEnded(check, call)) return outcome.kind === 'granted';
  }
  return new ValueGuard(check, call, [value]);
}
