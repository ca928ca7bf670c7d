import { denialError, report } from '../core/audit/report.js';
import type { Call } from '../core/call.js';
import { Evaluation } from '../core/evaluation.js';
import type { Guard } from '../core/guard.js';
import type { Verdict } from '../core/verdict.js';
import { now, startTimer, type Cancel } from '../foundation/clock.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { nextMoment } from '../foundation/moment.js';
import { isThenable } from '../foundation/type-checks.js';
import { warn } from '../foundation/warn.js';
import { internalsOf } from '../identity/authentication.js';
import { askOnce, type Outcome } from '../core/pending.js';
import type { StartCheck, WatchCheck } from './checks.js';
import { Opening, type ReportOutcome } from './opening.js';
import { RecheckTriggers } from './recheck.js';

/**
 * Asks whether a stream may run at all: once for `preAuthorize`, and repeatedly for
 * `whileAuthorized`. It closes the guard's gate while a question is open, and opens it only on a
 * grant to the newest question.
 */
export class Gatekeeper {
  /** The evaluation of the open question, if there is one. */
  private openEvaluation: Evaluation | undefined = undefined;
  /**
   * Counts the questions. The program's code may trigger a recheck at any point,
   * which outdates a verdict.
   */
  private questionsAsked = 0;
  private lastAnswer: boolean | undefined = undefined;
  private isClosed = false;
  private cancelInterval: Cancel | undefined = undefined;
  /** Set until the first verdict, if a server or a live view is waiting for that. */
  private releaseOpening: ReportOutcome | undefined = undefined;
  private readonly subject: unknown;
  private readonly watch: WatchCheck | undefined;
  private readonly triggers: RecheckTriggers | undefined;

  constructor(
    private readonly check: StartCheck | WatchCheck,
    private readonly call: Call,
    private readonly guard: Guard,
  ) {
    this.subject = call.method === undefined ? undefined : call.args;
    this.watch = check.role === 'watch' ? check : undefined;
    this.triggers = this.watch && new RecheckTriggers(call.owner, this.recheck.bind(this));
  }

  /** Whether its rule has ever answered. */
  get answered(): boolean {
    return this.lastAnswer !== undefined;
  }

  private get isGranted(): boolean {
    return this.guard.gate === 'open';
  }

  start(): void {
    const { recheck, everyMs } = this.watch ?? {};
    this.releaseOpening = Opening.waitForCheck();
    this.triggers?.start(recheck, this.decide.bind(this));
    if (everyMs !== undefined && !this.isClosed) this.askEvery(everyMs);
    this.askAfresh();
  }

  close(): void {
    this.isClosed = true;
    this.triggers?.close();
    this.cancelInterval?.();
    const question = this.openEvaluation;
    this.openEvaluation = undefined;
    question?.close();
    // If there is no verdict yet, the stream has failed in some other way, or is no longer wanted.
    this.releaseOpening?.('refused');
  }

  private recheck(): void {
    // A filter before or after this check must not go on with older answers either.
    const { owner, authentication } = this.guard.evaluation;
    // Its rule may pass `context.authentication` to `can`, and that object has no `life`.
    for (const user of [owner.life, internalsOf(authentication)])
      if (user) user.recheckedAt = nextMoment();
    this.askAfresh();
  }

  /** If an earlier question is still open, its answer will be ignored. */
  private askAfresh(): void {
    if (this.isClosed) return;
    for (const listener of this.guard.evaluation.recheckListeners ?? []) listener();
    this.guard.evaluation.enter(() => {
      const [question, earlier] = [new Evaluation(this.check, this.call), this.openEvaluation];
      this.openEvaluation = question;
      question.recheckedAt = this.guard.evaluation.recheckedAt;
      this.questionsAsked++;
      this.triggers?.askingAgain();
      this.guard.gate = 'closed';
      // This runs the abort listeners of the earlier call, which may end the stream or ask again.
      earlier?.close();
      if (question.closed) return;
      const outcome = askOnce(this.check.rule, this.subject, question);
      question.afterAnswers = this.lookForVerdict.bind(this, question, outcome);
      this.lookForVerdict(question, outcome);
    });
  }

  private lookForVerdict(question: Evaluation, outcome: Outcome): void {
    question.dispatchLast();
    const verdict = outcome.kind === 'pending' ? outcome.peek() : outcome;
    if (!verdict || question.closed) return;
    question.close();
    // Closing runs abort listeners, which may have triggered a recheck.
    if (this.openEvaluation !== question) return;
    this.openEvaluation = undefined;
    const validUntil = verdict.kind === 'failed' ? undefined : this.triggers?.gotVerdict();
    // A factor may have got too old while the rest of the rule was being asked.
    if (validUntil !== undefined && validUntil <= now()) this.askAfresh();
    else this.decide(verdict);
  }

  private askEvery(everyMs: number): void {
    this.cancelInterval = startTimer(everyMs, () => {
      this.askEvery(everyMs);
      // Skipped while a question is open: with everyMs 100 and a 300 ms backend, asking again each
      // time would never get an answer.
      if (!this.openEvaluation) this.askAfresh();
    });
  }

  private decide(verdict: Verdict): void {
    const { releaseOpening } = this;
    this.releaseOpening = undefined;
    const apply = this.applyVerdict.bind(this, verdict, this.questionsAsked);
    const goesOn = verdict.kind === 'denied' && (this.watch?.whenDenied ?? 'error') !== 'error';
    const result = verdict.kind === 'granted' ? 'granted' : goesOn ? 'withheld' : 'refused';
    if (releaseOpening) releaseOpening(result, apply);
    else apply();
  }

  private applyVerdict(verdict: Verdict, questionsAsked: number): void {
    const { check, call, guard } = this;
    guard.evaluation.enter(() => {
      report(check, call, verdict, this.subject);
      if (verdict.kind === 'failed') {
        guard.fail(verdict.error);
        return;
      }
      if (this.questionsAsked !== questionsAsked) return;
      try {
        if (verdict.kind === 'granted') this.grant();
        else this.deny(denialError(check, call, verdict));
      } catch (error) {
        guard.fail(error);
      }
    });
  }

  private grant(): void {
    const { questionsAsked } = this;
    this.callOnChange(true);
    if (this.questionsAsked === questionsAsked) this.guard.openGate();
  }

  private deny(error: AccessDeniedError): void {
    const { check, guard, questionsAsked } = this;
    const { whenDenied = 'error' } = this.watch ?? {};
    if (whenDenied === 'error') this.close();
    else {
      guard.gate = 'dropping';
      if (whenDenied === 'pause') guard.stopSource();
      else guard.dropWaiting();
      guard.advance();
      // The source's teardown may have triggered a recheck, and that may have been granted already.
      if (this.questionsAsked !== questionsAsked && this.isGranted) return;
    }
    this.callOnChange(false, error);
    if (check.onDenied) guard.endWithFallback(check.onDenied(error, this.subject));
    else if (whenDenied === 'error') guard.fail(error);
  }

  /**
   * Calls `onChange` if the answer is new. If that is async, its rejection ends the stream as a
   * throw does.
   */
  private callOnChange(...answer: [granted: boolean, denial?: AccessDeniedError]): void {
    if (this.lastAnswer === answer[0]) return;
    [this.lastAnswer] = answer;
    const result = this.watch?.onChange?.(...answer);
    if (!isThenable(result)) return;
    result.then(undefined, (error: unknown) => {
      if (this.isClosed) warn("onChange failed. See this warning's cause.", error);
      else this.guard.fail(error);
    });
  }
}
