import type { Call } from './call.js';
import { Evaluation } from './evaluation.js';
import type { Outcome } from '../rules/pending.js';
import { GRANTED, type Failed } from './verdict.js';
import { now } from '../foundation/clock.js';
import { inScope, authenticationOf } from '../identity/scope.js';
import { COMPLETED, type Adapter, type Ending } from './adapter.js';
import { Admission, type Admitted } from '../streams/admission.js';
import { Backlog } from './backlog.js';
import type { Check } from '../streams/checks.js';
import { Delivery } from './delivery.js';
import { Lifetime, type Signals } from './lifetime.js';
import { report } from './audit/report.js';

/**
 * Moves one stream's elements along: from the source to the rule, and in source order on to their
 * delivery. Callers of `start`, `push`, `end` and `flow` put the owner in scope.
 */
export class Guard implements Admitted {
  /** Whether the source is started and has not ended. */
  running = false;
  /** Whether its source is a list, which cannot outrun the rule. */
  isList = false;
  private readonly backlog: Backlog;
  /** Set if the rule is about each element. */
  readonly evaluation: Evaluation | undefined;
  /** Set if the rule is about the whole stream. */
  private readonly admission: Admission | undefined;
  private readonly lifetime: Lifetime;
  private readonly delivery: Delivery;
  private ending: Ending | undefined = undefined;
  /** Whether partial batches have yet to hear that the source has ended. */
  private justEnded = false;
  /** Set while a rule or the consumer runs. What those do to the stream waits its turn. */
  private busy = false;
  private again = false;

  constructor(
    private readonly check: Check,
    private readonly call: Call,
    private readonly adapter: Adapter,
    begun?: Evaluation,
  ) {
    const ofElements = check.role === 'filter' || check.role === 'authorize';
    const ofStream = check.role === 'start' || check.role === 'watch';
    this.evaluation = ofElements ? (begun ?? new Evaluation(check, call)) : undefined;
    this.admission = ofStream ? new Admission(check, call, this) : undefined;
    this.lifetime = new Lifetime(check, call, this);
    this.backlog = new Backlog(check, this.evaluation, this);
    this.delivery = new Delivery(check, call, adapter, this.lifetime, this);
    if (this.evaluation) this.evaluation.listener = this;
  }

  /** How many elements have come from the source, and have not gone out or been dropped. */
  get held(): number {
    return this.backlog.length + (this.delivery.standIn ? 1 : 0);
  }

  /** Whether nothing will happen until the consumer asks for an element. */
  get waitsForConsumer(): boolean {
    return !this.adapter.ready && !this.evaluation?.open;
  }

  /** Whether its rule's backend has ever answered it. */
  get answered(): boolean {
    return (this.evaluation ?? this.admission)?.answered ?? true;
  }

  start(signals: Signals): void {
    const { admission, lifetime } = this;
    lifetime.start(signals, admission?.updated.bind(admission));
    if (lifetime.over) return;
    if (admission) admission.start();
    else this.admit();
  }

  push(value: unknown): void {
    if (!this.running) return;
    const { backlog, evaluation } = this;
    if (this.busy || backlog.unasked > 0 || evaluation?.full) {
      backlog.addUnasked(value);
      return;
    }
    this.busy = true;
    this.judge(value);
    this.busy = false;
    if (this.again || backlog.unasked > 0 || evaluation?.needsDispatch) this.flow();
  }

  /** Takes all of a source's elements, and its end. The first may have its `outcome` already. */
  pushAll(values: readonly unknown[], outcome?: Outcome): void {
    this.isList = true;
    if (outcome) this.backlog.addAsked(values[0], outcome);
    for (let i = outcome ? 1 : 0; i < values.length && this.running; i++) {
      // Only full batches are sent before the end is known, which spares the last one its timer.
      if (this.evaluation?.full || this.backlog.unasked > 0) this.backlog.addUnasked(values[i]);
      else this.judgeAhead(values[i]);
      if (this.evaluation?.full && this.evaluation.needsDispatch) this.flow();
    }
    this.end(COMPLETED);
  }

  end(ending: Ending): void {
    if (!this.running) return;
    this.running = false;
    this.ending = ending;
    this.justEnded = this.backlog.unasked === 0;
    this.flow();
  }

  /** Does all that can be done now. A call from within is put off, never nested. */
  flow(): void {
    this.again = true;
    if (this.busy) return;
    this.busy = true;
    const { backlog, lifetime } = this;
    while (this.again && !lifetime.over) {
      this.again = false;
      this.drain();
      const behind = backlog.unasked > 0;
      while (this.canAsk()) this.judge(backlog.takeUnasked());
      this.dispatch(behind);
      this.again ||= this.canAsk() || this.evaluation?.needsDispatch === true;
    }
    this.busy = false;
    backlog.account();
    if (this.ending && this.held === 0) this.finish(this.ending);
    else this.adapter.settled();
  }

  /** The part of `flow` that is enough when the consumer wants an element that is ready. */
  deliverReady(): void {
    if (this.busy) return;
    this.busy = true;
    this.drain();
    this.busy = false;
    if (this.again || this.held === 0) this.flow();
  }

  admit(): void {
    if (!this.lifetime.lasts()) return;
    if (!this.running && !this.ending) {
      this.running = true;
      this.adapter.open();
    }
    this.flow();
  }

  discard(releaseSource: boolean): void {
    this.backlog.clear();
    if (!releaseSource) return;
    this.running = false;
    this.adapter.release();
  }

  substitute(value: unknown): void {
    this.discard(true);
    this.delivery.substitute(value);
    if (this.lifetime.over) return;
    this.ending = COMPLETED;
    this.flow();
  }

  overflow(failure: Failed): void {
    // It may be another stream's element that has filled the process.
    inScope(this.call.owner, () => {
      report(this.check, this.call, failure, undefined);
      this.fail(failure.error);
    });
  }

  fail(error: unknown): void {
    this.finish({ failed: true, error });
  }

  /** Frees the source, the timers and the calls in flight, and says nothing to the consumer. */
  close(): void {
    if (this.lifetime.over) return;
    this.lifetime.end();
    this.ending = undefined;
    this.delivery.close();
    // Without the signal, which may be why it closes: the source's clean-up can call secured code.
    inScope(authenticationOf(this.call.owner), () => {
      this.discard(true);
      this.admission?.close();
      this.evaluation?.close();
    });
  }

  private canAsk(): boolean {
    return this.backlog.unasked > 0 && !this.evaluation?.full;
  }

  private canDeliver(): boolean {
    return this.adapter.ready && (!this.admission || this.admission.state === 'granted');
  }

  private judgeAhead(value: unknown): void {
    this.busy = true;
    this.judge(value);
    this.busy = false;
  }

  private judge(value: unknown): void {
    const { backlog, evaluation, delivery } = this;
    if (this.admission?.state === 'denied') return;
    const outcome = evaluation ? (this.check.rule?.judge(value, evaluation) as Outcome) : GRANTED;
    if (this.lifetime.over) return;
    const first = backlog.length === backlog.unasked && !delivery.standIn;
    if (first && outcome.kind !== 'pending' && this.canDeliver()) delivery.act(value, outcome);
    else {
      backlog.addAsked(value, outcome);
      this.again ||= first && outcome.kind !== 'pending';
    }
  }

  private drain(): void {
    const { backlog, delivery } = this;
    while (delivery.releaseStandIn()) {
      const verdict = backlog.verdict();
      // What needs no consumer is acted on at once, so a failure frees the source early.
      if (!verdict || (!this.canDeliver() && delivery.needsConsumer(verdict))) return;
      delivery.act(backlog.take(), verdict);
    }
  }

  /** Sends what is ready. Elements that were `behind` have done some of their batch's waiting. */
  private dispatch(behind: boolean): void {
    const { backlog, evaluation } = this;
    if (!evaluation) return;
    if (backlog.unasked > 0) evaluation.dispatch();
    else if (this.justEnded) {
      this.justEnded = false;
      evaluation.dispatch(Infinity);
    } else if (this.ending ?? this.adapter.paused) evaluation.dispatchLast();
    else evaluation.dispatch(behind ? now() - backlog.unaskedSince || undefined : undefined);
  }

  private finish(ending: Ending): void {
    if (this.lifetime.over) return;
    this.close();
    this.adapter.end(ending);
  }
}
