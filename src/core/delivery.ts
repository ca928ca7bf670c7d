import type { Evaluation } from './evaluation.js';
import { AccessDeniedError } from '../foundation/errors.js';
import { isThenable } from '../foundation/type-checks.js';
import type { Adapter } from './adapter.js';
import { report } from './audit/report.js';
import { Deadline } from './deadline.js';
import type { Ledger } from './ledger.js';
import type { Lifetime } from './lifetime.js';
import type { CheckSettings } from './settings.js';
import { Fallback, NOTHING, type Step } from './step.js';
import { timeout, type Failed } from './verdict.js';

/** The value of `onDenied`, from when that is called until the value is delivered. */
interface HeldFallback {
  state: 'awaited' | 'ready' | Failed;
  value: unknown;
  deadline: Deadline | undefined;
}

/** What a delivery needs of its guard. */
interface DeliveringGuard {
  readonly evaluation: Evaluation;
  readonly lifetime: Lifetime;
  readonly ledger: Ledger | undefined;
  advance(): void;
  fail(error: unknown): void;
}

/**
 * The only caller of `adapter.deliver`. Right before each call, it confirms that the stream's owner
 * has not expired or been revoked.
 */
export class Delivery {
  /** While this is set, the elements behind it wait. */
  heldFallback: HeldFallback | undefined = undefined;

  constructor(
    private readonly check: CheckSettings,
    private readonly step: Step,
    private readonly adapter: Adapter,
    private readonly guard: DeliveringGuard,
  ) {}

  /**
   * Acts on the oldest element's result: delivers what the step makes of it, or nothing, or ends
   * the stream.
   */
  act(element: unknown, result: unknown): void {
    const { guard } = this;
    let output: unknown;
    try {
      output = this.step.output(element, result, guard.evaluation);
    } catch (error) {
      // A denial is an outcome. After any other error, the element is still to be decided.
      if (error instanceof AccessDeniedError) guard.ledger?.settle();
      if (guard.lifetime.confirm()) guard.fail(error);
      return;
    }
    // The step has called the audit's listeners, and one of them may have revoked the owner.
    if (!guard.lifetime.confirm()) return;
    guard.ledger?.settle();
    if (output === NOTHING) return;
    // The first test is only for speed: it spares the usual case an `instanceof`.
    if (output === element || !(output instanceof Fallback)) this.adapter.deliver(output);
    else this.sendFallback(output);
  }

  /** Makes the value of `onDenied`, once it has been awaited, the next thing to be delivered. */
  holdFallback(value: unknown): void {
    const { guard } = this;
    const mustAwait = !this.adapter.deliverFallback && isThenable(value);
    const held: HeldFallback = {
      state: mustAwait ? 'awaited' : 'ready',
      value,
      deadline: undefined,
    };
    this.heldFallback = held;
    if (!mustAwait) return;
    const stopWaiting = (state: 'ready' | Failed, awaited?: unknown): void => {
      if (held.state !== 'awaited') return;
      held.deadline?.cancel();
      held.state = state;
      held.value = awaited;
      guard.evaluation.enter(guard.advance.bind(guard));
    };
    Promise.resolve(value).then(stopWaiting.bind(undefined, 'ready'), guard.fail.bind(guard));
    if (guard.lifetime.over) return;
    const { name, timeoutMs } = this.check;
    held.deadline = new Deadline(timeoutMs, () => {
      const problem = `${name}'s onDenied gave no fallback within ${timeoutMs} ms.`;
      stopWaiting(timeout(problem, 'Make it faster, or raise timeoutMs.'));
    });
  }

  /**
   * Delivers the held fallback, if it has come and the consumer is ready. Returns whether none is
   * held now.
   */
  releaseFallback(): boolean {
    const { heldFallback, adapter, guard } = this;
    if (!heldFallback) return true;
    const { state, value } = heldFallback;
    if (state === 'awaited' || (state === 'ready' && !adapter.ready)) return false;
    this.heldFallback = undefined;
    if (state !== 'ready') {
      report(this.check, guard.evaluation.call, state, undefined);
      guard.fail(state.error);
    } else if (guard.lifetime.confirm()) {
      (adapter.deliverFallback ?? adapter.deliver).call(adapter, value);
    }
    return true;
  }

  close(): void {
    this.heldFallback?.deadline?.cancel();
    this.heldFallback = undefined;
  }

  private sendFallback({ callOnDenied }: Fallback): void {
    try {
      this.holdFallback(callOnDenied());
    } catch (error) {
      this.guard.fail(error);
    }
    this.releaseFallback();
  }
}
