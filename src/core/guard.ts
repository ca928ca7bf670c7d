import { now } from '../foundation/clock.js';
import { authenticationOf, inScope } from '../identity/scope.js';
import { COMPLETED, type Adapter, type Ending } from './adapter.js';
import type { Ask, Listener, Ticket } from './asking.js';
import { report } from './audit/report.js';
import { Backlog } from './backlog.js';
import { Delivery } from './delivery.js';
import type { Evaluation } from './evaluation.js';
import { Ledger } from './ledger.js';
import { Lifetime } from './lifetime.js';
import type { CheckSettings } from './settings.js';
import type { Step } from './step.js';
import { failed, type Failed } from './verdict.js';

/**
 * Moves one stream's elements from its source to its consumer. It asks `step` about each element as
 * soon as there is room for the question, and acts on the results strictly in source order.
 *
 * Whoever calls `openGate`, `push`, `sourceEnded` or `advance` must be in the stream's own async
 * context: see `Evaluation.enter`.
 */
export abstract class Guard implements Listener<unknown> {
  /**
   * For rules about the whole stream, such as that of `whileAuthorized`. Elements wait while it is
   * `closed`, and are thrown away while it is `dropping`. Only `openGate()` may open it.
   */
  gate: 'open' | 'closed' | 'dropping' = 'closed';
  /** Whether the source has been started, and has not ended. */
  sourceIsRunning = false;
  readonly backlog = new Backlog();
  readonly lifetime: Lifetime;
  readonly ledger: Ledger | undefined;
  private readonly delivery: Delivery;
  private readonly ask: Ask<unknown>;
  /** How the source ended. The consumer is told after the last waiting element. */
  private sourceEnding: Ending | undefined = undefined;
  /** Set when the source ends, until the batches that are not full have been sent. */
  private mustSendBatches = false;
  /** The length of the backlog at which it is next compared with the limits. */
  private lengthToCheck = 1;
  /**
   * Set while the program's code runs: a rule, or the consumer.
   * That code may call back into the guard.
   */
  private busy = false;
  /** Set if there is more to do when `busy` is over. */
  private mustAdvance = false;
  private hasHadElement = false;

  constructor(
    readonly check: CheckSettings,
    private readonly step: Step,
    readonly evaluation: Evaluation,
    readonly adapter: Adapter,
    endsWithOwner: boolean,
  ) {
    this.lifetime = new Lifetime(check, evaluation.call, this, endsWithOwner);
    this.ledger = check.onDiscard && new Ledger(check.onDiscard, evaluation.call.owner);
    this.delivery = new Delivery(check, step, adapter, this);
    this.ask = step.open(evaluation, this);
    evaluation.afterAnswers = this.advance.bind(this);
  }

  /** How many elements have come from the source, and have been neither delivered nor dropped. */
  get held(): number {
    return this.backlog.length + (this.delivery.heldFallback ? 1 : 0);
  }

  /** Opens the gate, and starts the source if it is not running. */
  openGate(): void {
    if (!this.lifetime.confirm()) return;
    this.gate = 'open';
    if (!this.sourceIsRunning && !this.sourceEnding) {
      this.sourceIsRunning = true;
      this.adapter.openSource();
    }
    this.advance();
  }

  /**
   * Takes an element from the source. With `moreFollow`, a batch that is not full waits for the
   * next elements.
   */
  push(element: unknown, moreFollow = false): void {
    if (!this.hasHadElement) this.inspectFirst(element);
    if (this.gate === 'dropping') return;
    const { backlog, evaluation, ask } = this;
    if (this.busy || evaluation.full || backlog.unasked > 0 || !this.sourceIsRunning) {
      this.pushUnasked(element);
      return;
    }
    this.ledger?.add(element);
    this.busy = true;
    const result = ask(element, backlog.nextTicket);
    if (this.lifetime.over) return;
    // An element that is decided at once, with nothing ahead of it, is never stored.
    const isDecidedAndOldest = result !== undefined && backlog.asked === 0;
    if (isDecidedAndOldest && this.canDeliver()) this.delivery.act(element, result);
    else this.storeAsked(element, result, isDecidedAndOldest);
    this.busy = false;
    const hasBatch = evaluation.needsDispatch && (this.evaluation.full || !moreFollow);
    if (hasBatch || this.mustAdvance || backlog.unasked > 0) this.advance();
  }

  /**
   * Stores an element without asking about it, for when the rule can take no question. Any user
   * may be in scope: only an overflow runs the program's code, and it puts the owner in scope.
   */
  pushUnasked(element: unknown): void {
    this.ledger?.add(element);
    if (this.sourceIsRunning && this.backlog.add(element) >= this.lengthToCheck) this.checkLength();
  }

  sourceEnded(ending: Ending): void {
    if (!this.sourceIsRunning) return;
    this.sourceIsRunning = false;
    this.sourceEnding = ending;
    this.mustSendBatches = this.backlog.unasked === 0;
    this.advance();
  }

  answer(ticket: Ticket, result: unknown): void {
    this.backlog.setResult(ticket as number, result);
  }

  subjectOf(ticket: Ticket): unknown {
    return this.backlog.elementOf(ticket as number);
  }

  /**
   * Delivers what is ready, asks about waiting elements and sends the batches that are due. If the
   * guard is busy, it returns at once, and that work is done when `busy` is over.
   */
  advance(): void {
    this.mustAdvance = true;
    if (this.busy) return;
    this.busy = true;
    const { backlog, evaluation, lifetime } = this;
    while (this.mustAdvance && !lifetime.over) {
      this.mustAdvance = false;
      this.actInOrder();
      const hadUnasked = backlog.unasked > 0;
      while (this.canAsk()) this.askNext();
      this.dispatch(hadUnasked);
      this.mustAdvance ||= this.canAsk() || evaluation.needsDispatch;
    }
    this.busy = false;
    this.lengthToCheck = Math.min(this.lengthToCheck, backlog.length + 1);
    this.backlogChanged();
    if (this.sourceEnding && this.held === 0) this.finish(this.sourceEnding);
    else this.adapter.guardIsIdle();
  }

  /**
   * The part of `advance` that is enough when the consumer wants an element whose result is in. It
   * only needs the owner in scope.
   */
  deliverReady(): void {
    if (this.busy) return;
    this.busy = true;
    this.actInOrder();
    this.busy = false;
    if (this.mustAdvance || this.held === 0) this.evaluation.enter(this.advance.bind(this));
  }

  /** Throws the waiting elements away as denied. */
  dropWaiting(): void {
    this.ledger?.settle(this.backlog.length);
    this.backlog.clear();
  }

  /** Discards the waiting elements, and frees the source. `openGate` can start it again. */
  stopSource(): void {
    this.backlog.clear();
    this.sourceIsRunning = false;
    // First while the source is open, since it may take a connection to give an element back.
    this.ledger?.discardAll();
    this.adapter.closeSource();
    this.ledger?.discardAll();
  }

  /** Frees the source, and ends the stream with this one value of `onDenied`. */
  endWithFallback(value: unknown): void {
    this.stopSource();
    this.delivery.holdFallback(value);
    if (this.lifetime.over) return;
    this.sourceEnding = COMPLETED;
    this.advance();
  }

  /** Ends the stream because too much is waiting. Any user may be in scope. */
  overflow(failure: Failed): void {
    const { call } = this.evaluation;
    inScope(call.owner, () => {
      report(this.check, call, failure, undefined);
      this.fail(failure.error);
    });
  }

  /** Ends the stream with an error, at once. Waiting elements are discarded. */
  fail(error: unknown): void {
    this.finish({ failed: true, error });
  }

  /** Frees the source, the timers and the calls in flight, and tells the consumer nothing. */
  close(): void {
    if (this.lifetime.over) return;
    this.lifetime.end();
    this.sourceEnding = undefined;
    this.delivery.close();
    const { evaluation } = this;
    // The source's clean-up may call secured code,
    // so it runs without the signal that may have aborted.
    const cleanUp = (): void => {
      inScope(authenticationOf(evaluation.call.owner), () => {
        this.stopSource();
        this.closed();
        evaluation.close();
      });
    };
    // Only a running source has teardowns left, which need the stream's own context.
    if (this.sourceIsRunning) evaluation.enter(cleanUp);
    else cleanUp();
  }

  /** Called when the number of waiting elements has changed: while it grows, every 4 to 64. */
  protected abstract backlogChanged(): void;

  /** Called when the guard has closed, for whatever reason. */
  protected abstract closed(): void;

  /** An error if the first element shows that this check must not guard its stream. */
  protected abstract refusalOf(first: unknown): Error | undefined;

  private inspectFirst(element: unknown): void {
    this.hasHadElement = true;
    const refusal = this.refusalOf(element);
    if (refusal) this.fail(refusal);
  }

  private canAsk(): boolean {
    return this.backlog.unasked > 0 && !this.evaluation.full;
  }

  private canDeliver(): boolean {
    return this.gate === 'open' && !this.delivery.heldFallback && this.adapter.ready;
  }

  private storeAsked(element: unknown, result: unknown, isDecidedAndOldest: boolean): void {
    this.backlog.addAsked(element, result);
    this.mustAdvance ||= isDecidedAndOldest;
    if (this.backlog.length >= this.lengthToCheck) this.checkLength();
  }

  /** Asks about the oldest unasked element. */
  private askNext(): void {
    const { backlog, ask } = this;
    const ticket = backlog.nextTicket;
    const result = ask(backlog.elementOf(ticket), ticket);
    if (this.lifetime.over) return;
    backlog.markAsked(result);
    if (result !== undefined && backlog.asked === 1) this.actInOrder();
  }

  /**
   * Acts on the oldest elements, up to the first that has no result yet or
   * must wait for the consumer.
   */
  private actInOrder(): void {
    const { backlog, delivery } = this;
    while (!delivery.heldFallback || delivery.releaseFallback()) {
      const result = backlog.oldestResult();
      // A denial or a failure does not wait for the consumer, so a failure frees the source early.
      if (result === undefined || (!this.canDeliver() && this.step.hasOutput(result))) return;
      delivery.act(backlog.takeOldest(), result);
    }
  }

  /** Starts the calls that can start, and decides how long a batch that is not full should wait. */
  private dispatch(hadUnasked: boolean): void {
    const { backlog, evaluation } = this;
    // A pull source that has paused only for a full batch goes on once that has left.
    if (evaluation.full && this.adapter.paused) evaluation.dispatch();
    const noInputCanCome = this.sourceEnding !== undefined || this.adapter.paused;
    if (backlog.unasked > 0) evaluation.dispatch();
    else if (this.mustSendBatches) {
      this.mustSendBatches = false;
      evaluation.dispatchAll();
    } else if (noInputCanCome) evaluation.dispatchLast();
    // The time that elements waited unasked counts towards their batch's `maxWaitMs`.
    else evaluation.dispatch(hadUnasked ? now() - backlog.unaskedSince : 0);
  }

  private checkLength(): void {
    const { length } = this.backlog;
    const { name, maxPending } = this.check;
    // A few large elements can fill the heap, so a short backlog is checked more often.
    const interval = Math.min(4 + Math.floor(length / 8), 64);
    this.lengthToCheck = Math.min(length + interval, maxPending + 1);
    if (length > maxPending) {
      const problem = `${name} has more than ${maxPending} elements waiting: the source outruns the rule.`;
      const fix = 'Slow the source, use a bulk rule or more concurrency, or raise maxPending.';
      this.overflow(failed('BACKLOG_FULL', `${problem} ${fix}`));
    } else this.backlogChanged();
  }

  private finish(ending: Ending): void {
    if (this.lifetime.over) return;
    this.close();
    this.adapter.end(ending);
  }
}
