import { Subscription } from 'rxjs';
import { startTimer, type Cancel } from '../foundation/clock.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { isThenable } from '../foundation/shapes.js';
import { attempt, warn } from '../foundation/warn.js';
import { inScope } from '../identity/scope.js';
import { failed, type Verdict } from '../rules/verdict.js';
import { verdictOf, positionOf, type Outcome } from '../rules/pending.js';
import type { RuleNode } from '../rules/rule.js';
import type { Call } from './call.js';
import { denialError, report } from './report.js';
import type { Stage } from './stage.js';
import { StreamEvaluation } from './stream-evaluation.js';

/** What an admission can do to the stream that it decides on. */
export interface Door {
  /** Keeps elements back until the next verdict. */
  hold(): void;
  /** Starts the source if it is not running, and lets elements through. */
  admit(): void;
  /** Discards what is held and what comes; with `release`, lets the source go as well. */
  shut(release: boolean): void;
  /** Discards what is held, lets the source go, and ends the stream with this one value. */
  substitute(value: unknown): void;
  fail(error: unknown): void;
}

/** Asks whether a stream may run at all: once for `preAuthorize`, repeatedly for `whileAuthorized`. */
export class Admission {
  private asking: StreamEvaluation | undefined;
  private granted: boolean | undefined;
  /** Counts the questions. Any user code may signal a recheck, which overtakes the verdict in hand. */
  private round = 0;
  private readonly signals = new Subscription();
  private cancelTick: Cancel | undefined;
  private readonly subject: unknown;

  constructor(
    private readonly rule: RuleNode,
    private readonly stage: Stage,
    private readonly call: Call,
    private readonly door: Door,
  ) {
    this.subject = call.method === undefined ? undefined : call.args;
  }

  start(): void {
    const { recheck, everyMs } = this.stage;
    // Listening comes first, so no change slips in between. The first question covers a replay.
    let listening = false;
    this.signals.add(
      recheck?.subscribe({
        next: () => {
          if (listening) this.ask();
        },
        error: (cause: unknown) => {
          const message = 'The recheck stream failed, so a revocation could go unseen.';
          this.decide(failed('RECHECK_FAILED', `${message} See this error's cause.`, { cause }));
        },
      }),
    );
    listening = true;
    if (everyMs !== undefined && !this.signals.closed) this.tick(everyMs);
    this.ask();
  }

  /** Asks afresh. A question still open is overtaken, and its answer counts for nothing. */
  ask(): void {
    if (this.signals.closed) return;
    inScope(this.call.owner, () => {
      let outcome: Outcome | undefined = undefined;
      let position = 0;
      const progress = (): void => {
        evaluation.dispatch(true);
        const verdict = outcome && verdictOf(outcome, position);
        if (!verdict || evaluation.closed) return;
        evaluation.close();
        // Closing runs abort listeners, which may have signalled again.
        if (this.asking !== evaluation) return;
        this.asking = undefined;
        this.decide(verdict);
      };
      const evaluation = new StreamEvaluation(this.stage, this.call, progress);
      const overtaken = this.asking;
      this.asking = evaluation;
      this.round++;
      this.door.hold();
      overtaken?.close();
      if (evaluation.closed) return;
      outcome = this.rule.bind(evaluation)(this.subject);
      position = positionOf(outcome);
      progress();
    });
  }

  close(): void {
    attempt('Unsubscribing from recheck', () => {
      this.signals.unsubscribe();
    });
    this.cancelTick?.();
    const { asking } = this;
    this.asking = undefined;
    asking?.close();
  }

  private tick(everyMs: number): void {
    this.cancelTick = startTimer(everyMs, () => {
      this.tick(everyMs);
      // A tick is no news: if it overtook, a backend slower than everyMs would never be heard.
      if (!this.asking) this.ask();
    });
  }

  private decide(verdict: Verdict): void {
    const { stage, call, door, round } = this;
    inScope(call.owner, () => {
      report(stage, call, verdict, this.subject);
      if (verdict.kind === 'failed') {
        door.fail(verdict.error);
        return;
      }
      if (this.round !== round) return;
      try {
        if (verdict.kind === 'granted') this.grant();
        else this.refuse(denialError(stage, call, verdict.reason));
      } catch (error) {
        door.fail(error);
      }
    });
  }

  /** Calls `onChange`. If that is async, its rejection ends the stream as a throw does. */
  private tell(...change: [granted: boolean, denial?: AccessDeniedError]): void {
    const onChange: ((...args: typeof change) => unknown) | undefined = this.stage.onChange;
    const result = onChange?.(...change);
    if (!isThenable(result)) return;
    result.then(undefined, (error: unknown) => {
      if (this.signals.closed) warn("onChange failed. See this warning's cause.", error);
      else this.door.fail(error);
    });
  }

  private grant(): void {
    const { round } = this;
    const changed = this.granted !== true;
    this.granted = true;
    if (changed) this.tell(true);
    if (this.round === round) this.door.admit();
  }

  private refuse(error: AccessDeniedError): void {
    const { onDenied, whenDenied = 'error' } = this.stage;
    const changed = this.granted !== false;
    this.granted = false;
    if (whenDenied !== 'error') this.door.shut(whenDenied === 'pause');
    else this.close();
    if (changed) this.tell(false, error);
    if (onDenied) this.door.substitute(onDenied(error, this.subject));
    else if (whenDenied === 'error') this.door.fail(error);
  }
}
