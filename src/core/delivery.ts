import type { Call } from './call.js';
import { Deadline } from './deadline.js';
import type { Evaluation } from './evaluation.js';
import { failed, GRANTED, NOTHING, type Verdict } from './verdict.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { isThenable } from '../foundation/type-checks.js';
import { inScope } from '../identity/scope.js';
import type { Adapter } from './adapter.js';
import type { AuthorizeCheck, Check } from '../streams/checks.js';
import type { Lifetime } from './lifetime.js';
import { denialError, passOver, report } from './audit/report.js';

/** What `onDenied` gave for an element. It has a verdict once it has been awaited. */
interface StandIn {
  value?: unknown;
  verdict?: Verdict;
  deadline?: Deadline;
}

/** Acts on each element's verdict. It is the only way from a guard to its consumer. */
export class Delivery {
  /** A stand-in that has to go out before anything else does. */
  standIn: StandIn | undefined = undefined;
  /** Whether the verdicts are a rule's, and so belong in the audit. */
  private readonly audited: boolean;

  constructor(
    private readonly check: Check,
    private readonly call: Call,
    private readonly adapter: Adapter,
    private readonly lifetime: Lifetime,
    private readonly guard: {
      readonly evaluation: Evaluation | undefined;
      flow(): void;
      fail(error: unknown): void;
    },
  ) {
    this.audited = check.role === 'filter' || check.role === 'authorize';
  }

  /** Whether acting on this verdict hands the consumer something. */
  needsConsumer({ kind }: Verdict): boolean {
    const { check } = this;
    return (
      kind === 'granted' || (kind === 'denied' && check.role === 'authorize' && !!check.onDenied)
    );
  }

  act(value: unknown, verdict: Verdict): void {
    const { check, call } = this;
    if (verdict.kind === 'granted' && verdict.instead) {
      this.deliverInstead(verdict.instead);
      return;
    }
    if (this.audited) report(check, call, verdict, value);
    if (!this.lifetime.lasts()) return;
    if (verdict.kind === 'granted') this.adapter.deliver(value);
    else if (verdict.kind === 'failed') this.withhold(verdict.error);
    else if (check.role === 'authorize')
      this.refuse(check, value, denialError(check, call, verdict));
  }

  /** Makes `value`, once it has been awaited, the next thing to go out. */
  substitute(value: unknown): void {
    const standIn: StandIn = (this.standIn = {});
    if (this.adapter.takeStandIn || !isThenable(value)) {
      Object.assign(standIn, { value, verdict: GRANTED });
      return;
    }
    const { name, timeoutMs } = this.check;
    const arrive = (verdict: Verdict, awaited?: unknown): void => {
      if (standIn.verdict) return;
      standIn.deadline?.cancel();
      Object.assign(standIn, { value: awaited, verdict });
      inScope(this.call.owner, this.guard.flow.bind(this.guard));
    };
    Promise.resolve(value).then(arrive.bind(undefined, GRANTED), this.guard.fail.bind(this.guard));
    if (this.lifetime.over) return;
    standIn.deadline = new Deadline(timeoutMs, () => {
      const fix = 'Make it faster, or raise timeoutMs.';
      arrive(
        failed('TIMEOUT', `${name}'s onDenied gave no stand-in within ${timeoutMs} ms. ${fix}`),
      );
    });
  }

  /** Lets the stand-in out, if it has arrived and can be taken. Returns whether the way is clear. */
  releaseStandIn(): boolean {
    const { standIn, adapter } = this;
    if (!standIn) return true;
    const { verdict, value } = standIn;
    if (!verdict || (verdict.kind === 'granted' && !adapter.ready)) return false;
    this.standIn = undefined;
    if (verdict.kind === 'failed') {
      report(this.check, this.call, verdict, undefined);
      this.guard.fail(verdict.error);
    } else if (this.lifetime.lasts()) (adapter.takeStandIn ?? adapter.deliver).call(adapter, value);
    return true;
  }

  close(): void {
    this.standIn?.deadline?.cancel();
    this.standIn = undefined;
  }

  private deliverInstead(instead: () => unknown): void {
    if (!this.lifetime.lasts()) return;
    let value: unknown;
    try {
      value = instead();
    } catch (error) {
      this.guard.fail(error);
      return;
    }
    if (value !== NOTHING && this.lifetime.lasts()) this.adapter.deliver(value);
  }

  private withhold(error: Error): void {
    const { check, guard } = this;
    if (check.role !== 'filter' || check.onError === 'fail') guard.fail(error);
    else passOver(check, guard.evaluation as Evaluation, error);
  }

  private refuse({ onDenied }: AuthorizeCheck, value: unknown, error: AccessDeniedError): void {
    try {
      if (!onDenied) throw error;
      this.substitute(onDenied(error, value));
    } catch (thrown) {
      this.guard.fail(thrown);
    }
    this.releaseStandIn();
  }
}
