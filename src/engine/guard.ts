import { channels } from '../audit/events.js';
import { startTimer, type Cancel } from '../foundation/clock.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { Queue } from '../foundation/queue.js';
import { isThenable } from '../foundation/shapes.js';
import { warn } from '../foundation/warn.js';
import { inScope, withoutSignal } from '../identity/scope.js';
import type { Check } from '../rules/evaluation.js';
import { failed, GRANTED, type Verdict } from '../rules/verdict.js';
import { Admission, type Door } from './admission.js';
import { Backlog, type Slot } from './backlog.js';
import type { Call } from './call.js';
import { Lifetime, type Signals } from './lifetime.js';
import type { Ending, Port } from './port.js';
import { denialError, report } from './report.js';
import type { Stage } from './stage.js';
import { StreamEvaluation } from './stream-evaluation.js';

const grantAll: Check = () => GRANTED;

/** Lets out an awaited stand-in, whose denial has been reported already. */
const STAND_IN: Verdict = { kind: 'granted' };

/**
 * Guards one subscription or iteration: keeps its elements in order while their verdicts come in,
 * and acts on each in turn. Callers of `start`, `push`, `end` and `flow` put the owner in scope.
 */
export class Guard implements Door {
  /** Whether the source is started and has not ended. */
  running = false;
  private door: 'open' | 'held' | 'shut' = 'open';
  private ending: Ending | undefined;
  private warned = false;

  private readonly judged = new Backlog();
  /** Elements pushed from inside a rule or a subscriber, which wait for the current one. */
  private readonly inbox = new Queue<unknown>();
  private busy = false;
  private again = false;
  private cancelStandIn: Cancel | undefined;

  private readonly evaluation: StreamEvaluation | undefined;
  private readonly check: Check = grantAll;
  private readonly admission: Admission | undefined;
  private readonly lifetime: Lifetime;

  constructor(
    private readonly stage: Stage,
    private readonly call: Call,
    private readonly port: Port,
  ) {
    const { role, rule } = stage;
    this.lifetime = new Lifetime(stage, call, this);
    if (!rule) return;
    if (role === 'admit' || role === 'watch') {
      this.admission = new Admission(rule, stage, call, this);
    } else {
      this.evaluation = new StreamEvaluation(stage, call, this.flow.bind(this));
      this.check = rule.bind(this.evaluation);
    }
  }

  /** Elements read from the source and not yet delivered or dropped. */
  get backlog(): number {
    return this.judged.length + this.inbox.length;
  }

  /** Whether a pull source should be read further. */
  get hungry(): boolean {
    return this.running && this.port.wanting && this.backlog < this.window;
  }

  private get window(): number {
    return Math.min(this.evaluation?.capacity ?? 1, this.stage.maxPending);
  }

  start(signals: Signals): void {
    this.lifetime.start(signals, () => {
      if (this.stage.role === 'watch') this.admission?.ask();
    });
    if (this.lifetime.over) return;
    if (this.admission) this.admission.start();
    else this.admit();
  }

  push(value: unknown): void {
    if (!this.running) return;
    if (this.busy) {
      this.inbox.push(value);
      this.limitBacklog();
      return;
    }
    this.busy = true;
    this.judge(value);
    this.busy = false;
    if (this.needsFlow()) this.flow();
  }

  end(ending: Ending): void {
    if (!this.running) return;
    this.running = false;
    this.ending = ending;
    this.evaluation?.hurry();
    this.flow();
  }

  /** Says that the consumer wants an element. If one is ready, nothing else needs doing. */
  demand(): void {
    if (!this.busy && this.judged.length > 1) {
      this.busy = true;
      this.drain();
      this.busy = false;
      if (!this.port.wanting && this.judged.length > 0 && !this.needsFlow()) return;
    }
    this.flow();
  }

  /** Does all that can be done now. A call from within is put off, never nested. */
  flow(): void {
    this.again = true;
    if (this.busy) return;
    this.busy = true;
    while (this.needsFlow() && !this.lifetime.over) {
      this.again = false;
      if (this.inbox.length > 0) this.judge(this.inbox.shift());
      this.drain();
      this.evaluation?.dispatch(this.starved());
    }
    this.busy = false;
    if (this.ending && this.backlog === 0) this.finish(this.ending);
    else this.port.moved();
  }

  /** Frees the source, the timers and the calls in flight, and says nothing to the consumer. */
  close(): void {
    if (this.lifetime.over) return;
    this.lifetime.end();
    this.ending = undefined;
    this.discard();
    this.cancelStandIn?.();
    // Without the signal, which may be why it closes: the source's clean-up can call secured code.
    inScope(withoutSignal(this.call.owner), () => {
      this.stopSource();
      this.admission?.close();
      this.evaluation?.close();
    });
  }

  hold(): void {
    this.door = 'held';
  }

  admit(): void {
    if (!this.lifetime.lasts()) return;
    this.door = 'open';
    if (!this.running && !this.ending) {
      this.running = true;
      this.port.open();
    }
    this.flow();
  }

  shut(release: boolean): void {
    this.door = 'shut';
    this.discard();
    if (release) this.stopSource();
    this.flow();
  }

  substitute(value: unknown): void {
    this.discard();
    this.stopSource();
    if (this.lifetime.over) return;
    this.door = 'open';
    this.ending = { failed: false };
    if (!this.awaitStandIn(value)) this.inbox.push(value);
    this.flow();
  }

  fail(error: unknown): void {
    this.finish({ failed: true, error });
  }

  private needsFlow(): boolean {
    return this.again || this.inbox.length > 0 || this.evaluation?.hasFullBatch === true;
  }

  /** Whether no element can come until an answer does. */
  private starved(): boolean {
    if (this.ending) return this.inbox.length === 0;
    return this.port.pulls && this.port.wanting && this.backlog >= this.window;
  }

  private judge(value: unknown): void {
    if (this.door === 'shut') return;
    const outcome = this.check(value);
    if (this.lifetime.over) return;
    if (outcome.kind !== 'pending' && this.judged.length === 0 && this.canDeliver()) {
      this.act(value, outcome);
      return;
    }
    this.judged.push(value, outcome);
    this.limitBacklog();
  }

  private canDeliver(): boolean {
    return this.door === 'open' && this.port.wanting;
  }

  private drain(): void {
    const { judged } = this;
    for (let verdict = judged.verdict(); verdict; verdict = judged.verdict()) {
      // What needs no consumer is acted on at once, so a failure frees the source early.
      if (this.yields(verdict) && !this.canDeliver()) return;
      this.act(judged.shift(), verdict);
    }
  }

  private yields({ kind }: Verdict): boolean {
    return kind === 'granted' || (kind === 'denied' && this.stage.onDenied !== undefined);
  }

  private act(value: unknown, verdict: Verdict): void {
    const { stage, call } = this;
    if (this.evaluation && verdict !== STAND_IN) report(stage, call, verdict, value);
    if (!this.lifetime.lasts()) return;
    if (verdict.kind === 'granted') this.port.deliver(value);
    else if (verdict.kind === 'failed') this.withhold(verdict.error);
    else if (stage.role !== 'filter') this.refuse(value, denialError(stage, call, verdict.reason));
  }

  private withhold(error: Error): void {
    if (this.stage.onError !== 'drop') this.fail(error);
    else if (!this.warned && !channels.failed.hasSubscribers) {
      this.warned = true;
      const more = 'A stream warns once; use subscribeToAudit to see every failure.';
      warn(
        `${this.stage.name} dropped an element whose check failed. ${error.message} ${more}`,
        error,
      );
    }
  }

  private refuse(value: unknown, error: AccessDeniedError): void {
    const { onDenied } = this.stage;
    let standIn: unknown;
    try {
      if (!onDenied) throw error;
      standIn = onDenied(error, value);
    } catch (thrown) {
      this.fail(thrown);
    }
    if (!this.awaitStandIn(standIn) && this.lifetime.lasts()) this.port.deliver(standIn);
  }

  /** Keeps a promised stand-in's place, so that nothing overtakes it. False for any other. */
  private awaitStandIn(standIn: unknown): boolean {
    const { name, single, timeoutMs } = this.stage;
    if (single || !isThenable(standIn)) return false;
    const slot: Slot = {};
    const fill = (verdict: Verdict, value?: unknown): void => {
      if (slot.verdict || this.lifetime.over) return;
      this.cancelStandIn?.();
      Object.assign(slot, { verdict, value });
      inScope(this.call.owner, this.flow.bind(this));
    };
    Promise.resolve(standIn).then(fill.bind(undefined, STAND_IN), this.fail.bind(this));
    if (this.lifetime.over) return true;
    this.judged.unshift(slot);
    this.cancelStandIn = startTimer(timeoutMs, () => {
      const fix = 'Make it faster, or raise timeoutMs.';
      fill(failed('TIMEOUT', `${name}'s onDenied gave no stand-in within ${timeoutMs} ms. ${fix}`));
    });
    return true;
  }

  private limitBacklog(): void {
    const { name, maxPending } = this.stage;
    if (this.backlog <= maxPending) return;
    const verdict = failed(
      'BACKLOG_FULL',
      `${name} has more than ${maxPending} elements waiting: the source outruns the rule. ` +
        'Slow the source, use a bulk rule or more concurrency, or raise maxPending.',
    );
    report(this.stage, this.call, verdict, undefined);
    this.fail(verdict.error);
  }

  private discard(): void {
    this.judged.clear();
    this.inbox.clear();
  }

  private stopSource(): void {
    this.running = false;
    this.port.release();
  }

  private finish(ending: Ending): void {
    if (this.lifetime.over) return;
    this.close();
    if (ending.failed) this.port.fail(ending.error);
    else this.port.complete();
  }
}
