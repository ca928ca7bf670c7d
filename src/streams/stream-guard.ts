import type { Call } from '../core/call.js';
import { AuthorizeStep, FilterStep } from '../core/decision.js';
import { Evaluation } from '../core/evaluation.js';
import { Guard } from '../core/guard.js';
import type { AbortSignals } from '../core/lifetime.js';
import type { Step } from '../core/step.js';
import { GRANTED, type Verdict } from '../core/verdict.js';
import { inRecheckedStream, recheckedStream } from '../foundation/starters.js';
import { sameUser } from '../identity/owner.js';
import { currentConnection } from '../identity/shares.js';
import { Gatekeeper } from './gatekeeper.js';
import type { Check } from './checks.js';
import { DecideStep } from './decide.js';
import { dropsElements, fromViews, refusalAfterView } from './checks-after-view.js';
import { BacklogMemory, type MeasuredAdapter } from './memory/backlog-memory.js';
import { WINDOW_BYTES } from './memory/budget.js';

const grant = (): Verdict => GRANTED;

/** For a check whose rule is about the whole stream, or that has no rule. */
const PASS_EVERY_ELEMENT: Step = {
  open: () => grant,
  hasOutput: () => true,
  output: (element) => element,
};

/** What a check does with each element. */
export function stepOf(check: Check): Step {
  if (check.step) return check.step;
  switch (check.role) {
    case 'filter':
      return new FilterStep(check);
    case 'authorize':
      return new AuthorizeStep(check);
    case 'decide':
      return new DecideStep(check);
    case 'start':
    case 'watch':
    case 'lifetime':
    case 'scope':
      return PASS_EVERY_ELEMENT;
  }
}

/**
 * The guard for a check. It adds a rule about the whole stream, and the process's memory budget.
 */
export class StreamGuard extends Guard {
  private readonly gatekeeper: Gatekeeper | undefined;
  /** Made when the first element has to wait. */
  private memory: BacklogMemory | undefined = undefined;

  constructor(
    override readonly check: Check,
    call: Call,
    override readonly adapter: MeasuredAdapter,
    step = stepOf(check),
    evaluation = new Evaluation(check, call),
  ) {
    super(check, step, evaluation, adapter, check.role !== 'scope');
    const isAboutStream = check.role === 'start' || check.role === 'watch';
    this.gatekeeper = isAboutStream ? new Gatekeeper(check, call, this) : undefined;
  }

  /**
   * Whether its rule's backend is known to answer: a late answer has come, or a verdict on the
   * whole stream.
   */
  get answered(): boolean {
    return this.check.rule === undefined || (this.gatekeeper ?? this.evaluation).answered;
  }

  /** Whether its waiting elements are so large that no more should be read ahead. */
  get isHeavy(): boolean {
    return (this.memory?.elementBytes ?? 0) >= WINDOW_BYTES;
  }

  /** Starts the stream, with its owner in scope. Each of the `signals` ends it. */
  start(signals: AbortSignals): void {
    const { role, name } = this.check;
    const outer = name === 'liveView' ? (recheckedStream() as Evaluation | undefined) : undefined;
    // Another user's view, such as a service account's, is not sent to the outer stream's client.
    if (outer && sameUser(outer.authentication, this.evaluation.authentication))
      fromViews.add(outer);
    // A `can` or a secured call in its rule or its load must hear of its rechecks too.
    if (role === 'watch' || name === 'liveView')
      inRecheckedStream(this.evaluation, this.begin.bind(this, signals));
    else this.begin(signals);
  }

  private begin(signals: AbortSignals): void {
    const { check, evaluation, adapter } = this;
    if (!adapter.isList) evaluation.saveContext();
    if (check.rule) currentConnection()?.checkedFor(evaluation.call.owner);
    this.lifetime.start(signals);
    if (this.lifetime.over) return;
    if (this.gatekeeper) this.gatekeeper.start();
    else this.openGate();
  }

  protected override backlogChanged(): void {
    if (this.backlog.length > 0) this.memory ??= new BacklogMemory(this);
    this.memory?.update();
  }

  protected override refusalOf(first: unknown): Error | undefined {
    const { check, evaluation } = this;
    return dropsElements(check) ? refusalAfterView(check, evaluation, first) : undefined;
  }

  protected override closed(): void {
    this.memory?.update();
    this.gatekeeper?.close();
  }
}
