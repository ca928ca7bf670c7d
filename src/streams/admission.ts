import { Subscription } from 'rxjs';
import type { Call } from '../core/call.js';
import { Evaluation } from '../core/evaluation.js';
import type { Outcome } from '../rules/pending.js';
import type { Verdict } from '../core/verdict.js';
import { now, startTimer, startTimerAt, type Cancel } from '../foundation/clock.js';
import type { AccessDeniedError } from '../foundation/errors.js';
import { isThenable } from '../foundation/type-checks.js';
import { attempt, warn } from '../foundation/warn.js';
import { firstAgeing } from '../identity/factor-ageing.js';
import { inScope } from '../identity/scope.js';
import type { StartCheck, WatchCheck } from './checks.js';
import { Opening, type Release } from './opening.js';
import { onRecheck } from './recheck.js';
import { denialError, report } from '../core/audit/report.js';

/** What an admission can do to the stream that it decides on. */
export interface Admitted {
  /** Starts the source if it is not running. */
  admit(): void;
  /** Drops the elements that are waiting. */
  discard(releaseSource: boolean): void;
  /** Lets the source go, and ends the stream with this one value. */
  substitute(value: unknown): void;
  flow(): void;
  fail(error: unknown): void;
}

/** Asks whether a stream may run at all: once for `preAuthorize`, repeatedly for `whileAuthorized`. */
export class Admission {
  /** Elements are held while it is asking, and dropped while it is denied. */
  state: 'asking' | 'granted' | 'denied' = 'asking';
  private question: Evaluation | undefined;
  private lastAnswer: boolean | undefined;
  /** Counts the questions. Any user code may signal a recheck, which overtakes the verdict in hand. */
  private round = 0;
  private askedAt = 0;
  private readonly signals = new Subscription();
  private cancelTick: Cancel | undefined;
  private cancelAgeing: Cancel | undefined;
  /** Set until the first verdict, if a server is waiting for that. */
  private opened: Release | undefined;
  private readonly subject: unknown;
  private readonly watch: WatchCheck | undefined;

  constructor(
    private readonly check: StartCheck | WatchCheck,
    private readonly call: Call,
    private readonly stream: Admitted,
  ) {
    this.subject = call.method === undefined ? undefined : call.args;
    this.watch = check.role === 'watch' ? check : undefined;
  }

  get answered(): boolean {
    return this.lastAnswer !== undefined;
  }

  start(): void {
    const { recheck, everyMs } = this.watch ?? {};
    this.opened = Opening.hold();
    this.signals.add(onRecheck(recheck, this.ask.bind(this), this.decide.bind(this)));
    if (everyMs !== undefined && !this.signals.closed) this.tick(everyMs);
    this.ask();
  }

  /** Says that the owner's authorities have changed. */
  updated(): void {
    if (this.watch) this.ask();
  }

  close(): void {
    attempt('Unsubscribing from recheck', () => {
      this.signals.unsubscribe();
    });
    this.cancelTick?.();
    this.cancelAgeing?.();
    const { question } = this;
    this.question = undefined;
    question?.close();
    // With no verdict yet, its stream has been refused in some other way or is not wanted.
    this.opened?.('refused');
  }

  /** Asks afresh. A question still open is overtaken, and its answer counts for nothing. */
  private ask(): void {
    if (this.signals.closed) return;
    inScope(this.call.owner, () => {
      const question = new Evaluation(this.check, this.call);
      const overtaken = this.question;
      this.question = question;
      this.round++;
      if (this.watch) this.askedAt = now();
      this.cancelAgeing?.();
      this.state = 'asking';
      overtaken?.close();
      if (question.closed) return;
      const outcome = this.check.rule.judge(this.subject, question);
      question.listener = { flow: this.progress.bind(this, question, outcome) };
      this.progress(question, outcome);
    });
  }

  private progress(question: Evaluation, outcome: Outcome): void {
    question.dispatchLast();
    const verdict = outcome.kind === 'pending' ? outcome.peek() : outcome;
    if (!verdict || question.closed) return;
    question.close();
    // Closing runs abort listeners, which may have signalled again.
    if (this.question !== question) return;
    this.question = undefined;
    const until =
      this.watch && verdict.kind !== 'failed'
        ? firstAgeing(question.authentication, this.askedAt)
        : Infinity;
    const { round } = this;
    // A factor that this answer rests on will be too old by then.
    if (until <= now()) this.ask();
    else if (until < Infinity) this.cancelAgeing = startTimerAt(until, this.ask.bind(this));
    if (this.round === round) this.decide(verdict);
  }

  private tick(everyMs: number): void {
    this.cancelTick = startTimer(everyMs, () => {
      this.tick(everyMs);
      // A tick is no news: if it overtook, a backend slower than everyMs would never be heard.
      if (!this.question) this.ask();
    });
  }

  private decide(verdict: Verdict): void {
    const { opened } = this;
    this.opened = undefined;
    const goesOn = verdict.kind === 'denied' && (this.watch?.whenDenied ?? 'error') !== 'error';
    const admittance = verdict.kind === 'granted' ? 'granted' : goesOn ? 'withheld' : 'refused';
    if (opened) opened(admittance, this.act.bind(this, verdict));
    else this.act(verdict);
  }

  private act(verdict: Verdict): void {
    const { check, call, stream, round } = this;
    inScope(call.owner, () => {
      report(check, call, verdict, this.subject);
      if (verdict.kind === 'failed') {
        stream.fail(verdict.error);
        return;
      }
      if (this.round !== round) return;
      try {
        if (verdict.kind === 'granted') this.grant();
        else this.refuse(denialError(check, call, verdict));
      } catch (error) {
        stream.fail(error);
      }
    });
  }

  private grant(): void {
    const { round } = this;
    this.tell(true);
    if (this.round !== round) return;
    this.state = 'granted';
    this.stream.admit();
  }

  private refuse(error: AccessDeniedError): void {
    const { check, stream } = this;
    const { whenDenied = 'error' } = this.watch ?? {};
    if (whenDenied === 'error') this.close();
    else {
      this.state = 'denied';
      stream.discard(whenDenied === 'pause');
      stream.flow();
    }
    this.tell(false, error);
    if (check.onDenied) stream.substitute(check.onDenied(error, this.subject));
    else if (whenDenied === 'error') stream.fail(error);
  }

  /** Tells `onChange` of a new answer. If that is async, its rejection ends the stream as a throw does. */
  private tell(...answer: [granted: boolean, denial?: AccessDeniedError]): void {
    if (this.lastAnswer === answer[0]) return;
    [this.lastAnswer] = answer;
    const result = this.watch?.onChange?.(...answer);
    if (!isThenable(result)) return;
    result.then(undefined, (error: unknown) => {
      if (this.signals.closed) warn("onChange failed. See this warning's cause.", error);
      else this.stream.fail(error);
    });
  }
}
