import { channels, publish, type BulkEvent } from '../../core/audit/events.js';
import { tracers } from '../../core/audit/tracers.js';
import { bareCall } from '../../core/call.js';
import { Context } from '../../core/context.js';
import { Deadline } from '../../core/deadline.js';
import type { Evaluation } from '../../core/evaluation.js';
import { awaitReply } from '../../core/reply.js';
import { failed, threw, timedOut, type Verdict } from '../../core/verdict.js';
import { atEndOfTick, now, startTimer, type Cancel } from '../../foundation/clock.js';
import { anonymous } from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import type { BulkFunction } from './bulk-function.js';
import { scopeWithin } from './nesting.js';
import type { Places } from './places.js';
import { answerRuns, type Questions, type Run } from './questions.js';
import { nextAttempt } from './retry.js';

/** A stream, as a batch knows it. */
export interface BatchedStream {
  readonly evaluation: Evaluation;
  /** Its questions that are in no call yet. */
  readonly questions: Questions;
  /** Its shares of the calls in flight, oldest first. */
  readonly shares: Share[];
}

/** One stream's questions in one batch. */
export interface Share {
  readonly batch: SentBatch;
  readonly stream: BatchedStream;
  readonly runs: Run[];
  isWanted: boolean;
}

/** A verdict for each subject of a call, or one for them all. */
type Reply = Verdict[] | Verdict;

/** Takes the reply so far. It is not final while some subjects are to be asked about again. */
type Replied = (reply: Reply, isFinal: boolean) => void;

/** Puts the reply about some subjects in their places among the verdicts of all. */
function merge(verdicts: Verdict[], positions: number[], later: Reply): Verdict[] {
  positions.forEach((position, index) => {
    verdicts[position] = Array.isArray(later) ? (later[index] as Verdict) : later;
  });
  return verdicts;
}

function isDenialOfAll(reply: Reply): boolean {
  return !Array.isArray(reply) && reply.kind === 'denied';
}

/** How a call ended, for the audit. */
type CallResult = Pick<BulkEvent, 'outcome' | 'code'>;

const ANSWERED: CallResult = { outcome: 'answered' };
const ABORTED: CallResult = { outcome: 'aborted' };

/** The batcher, as a batch knows it. `free` says that a call is no longer in flight. */
export interface Slots {
  free(answered: boolean): void;
  dispatch(): void;
}

/** One call to a bulk function, from sending to the last stream's verdicts. */
export class SentBatch {
  readonly startedAt = now();
  private readonly shares: Share[] = [];
  private readonly subjects: unknown[] = [];
  /** If subjects have keys: the position among `subjects` of each key, and of each question. */
  private readonly positions: { ofKey: Map<unknown, number>; ofQuestion: number[] } | undefined;
  /** How many of its shares are still wanted. The call is aborted when none is. */
  private wantedShares = 0;
  private context: Context | undefined = undefined;
  private stopListening: Cancel | undefined = undefined;
  private readonly deadlines: Deadline[] = [];
  /** The verdicts so far, while some subjects are asked about again. They stand at a timeout. */
  private earlier: Verdict[] | undefined = undefined;

  constructor(
    private readonly bulk: BulkFunction,
    private readonly slots: Slots,
  ) {
    this.positions = bulk.keyOf && { ofKey: new Map(), ofQuestion: [] };
  }

  /** Takes a stream's oldest waiting questions, as many as fit and `most` at most. Says how many. */
  take(stream: BatchedStream, most: number, waiting: Places): number {
    const { questions, shares } = stream;
    let taken = 0;
    for (let first = questions.runs[0]; first; first = questions.runs[0]) {
      const offset = (this.positions?.ofQuestion ?? this.subjects).length;
      const limit = Math.min(first.subjects.length, most - taken);
      let count = 0;
      while (count < limit && this.place(first.subjects[count], stream)) {
        waiting.count(first.subjects[count++], -1);
      }
      if (count === 0) break;
      taken += count;
      const run = questions.take(count);
      run.offset = offset;
      // The batch has them now.
      run.subjects.length = 0;
      const last = shares.at(-1);
      if (last?.batch === this) last.runs.push(run);
      else {
        const share = { batch: this, stream, runs: [run], isWanted: true };
        shares.push(share);
        this.wantedShares = this.shares.push(share);
      }
    }
    return taken;
  }

  send(): void {
    const { bulk } = this;
    const { evaluation } = (this.shares[0] as Share).stream;
    // A call for several streams gets no stream's arguments or signal. One for several users runs
    // as nobody.
    const user = bulk.mixes === 'user' ? scopeWithin(evaluation.call.owner) : undefined;
    const call =
      bulk.mixes === 'stream' ? evaluation.call : bareCall(user, bulk.targetOf(evaluation.call));
    const authentication = bulk.mixes === 'everyone' ? anonymous : evaluation.authentication;
    const context = (this.context = new Context(authentication, call));
    // Frozen, since sorting it in place would give each element another's answer.
    const subjects = Object.freeze(this.subjects);
    const send = (): void => {
      this.call(subjects, context, 1, this.firstReplied.bind(this, subjects, context));
      if (this.wantedShares > 0) this.startDeadlines();
    };
    // The batch may leave in another stream's turn, or in a publisher's.
    evaluation.enter(() => {
      inScope(call.owner, send);
    });
  }

  /** Says that a stream no longer wants its answers. */
  leave(share: Share, ending: CallResult = ABORTED): void {
    // While the reply is handed out, `wantedShares` is 0 already and there is nothing left to
    // abort.
    if (!withdraw(share) || this.wantedShares === 0 || --this.wantedShares > 0) return;
    this.end(ending);
    if (this.context) Context.abort(this.context);
  }

  /** Calls the bulk function. While it waits to call it again, the batch counts as in flight. */
  private call(
    subjects: readonly unknown[],
    context: Context,
    attempt: number,
    replied: Replied,
  ): void {
    const { bulk } = this;
    let [hasReplied, isDone] = [false, false];
    const read = (reply: unknown): Reply => {
      hasReplied = true;
      return bulk.read(reply, subjects);
    };
    const done = (reply: Reply): void => {
      isDone = true;
      const retry = this.wantedShares > 0 ? bulk.retry : undefined;
      const next =
        retry && nextAttempt(retry, attempt, { reply, threw: !hasReplied }, this.timeLeft());
      replied(reply, !next);
      if (!next) return;
      const { delayMs, positions } = next;
      this.stopListening = startTimer(delayMs, () => {
        if (!positions) this.call(subjects, context, attempt + 1, replied);
        else {
          const some = Object.freeze(positions.map((position) => subjects[position]));
          this.call(some, context, attempt + 1, (later, isFinal) => {
            replied(merge(reply as Verdict[], positions, later), isFinal);
          });
        }
      });
    };
    try {
      const stop = awaitReply(bulk.send(subjects, context), bulk.description, read, done);
      if (!isDone) this.stopListening = stop;
    } catch (error) {
      done(threw(bulk.description, error));
    }
    if (this.wantedShares === 0) this.stopListening?.();
  }

  /** How long the most patient stream will still wait. */
  private timeLeft(): number {
    let timeoutMs = 0;
    for (const { stream } of this.shares)
      timeoutMs = Math.max(timeoutMs, stream.evaluation.limits.timeoutMs);
    return timeoutMs - (now() - this.startedAt);
  }

  private firstReplied(
    subjects: readonly unknown[],
    context: Context,
    reply: Reply,
    isFinal: boolean,
  ): void {
    const { mixes, description } = this.bulk;
    if (!isFinal) this.earlier = Array.isArray(reply) ? reply : undefined;
    else if (!isDenialOfAll(reply)) this.replied(reply);
    else if (mixes === 'everyone') {
      const fix = 'A sharedBulk function runs as nobody: call secured code inside runWith.';
      this.replied(failed('RULE_FAILED', `The rule ${description} was denied access. ${fix}`));
    } else if (subjects.length === 1) this.replied(reply);
    // A denial that was thrown may be about one element, and must not take the others with it.
    else this.callForEach(subjects, context, []);
  }

  /** Asks about each subject that has no verdict yet, one after another. */
  private callForEach(subjects: readonly unknown[], context: Context, verdicts: Verdict[]): void {
    if (this.wantedShares === 0) return;
    this.call(Object.freeze([subjects[verdicts.length]]), context, 1, (reply, isFinal) => {
      if (!isFinal) return;
      if (verdicts.push(...[reply].flat()) === subjects.length) this.replied(verdicts);
      else
        this.stopListening = atEndOfTick(this.callForEach.bind(this, subjects, context, verdicts));
    });
  }

  /** Adds a subject, unless one with its key is there. False if the batch has no room for it. */
  private place(subject: unknown, { evaluation }: BatchedStream): boolean {
    const { subjects, positions, bulk } = this;
    const key = bulk.keyOf?.(subject);
    const position = positions?.ofKey.get(key) ?? subjects.length;
    if (position === bulk.maxSize) return false;
    positions?.ofKey.set(key, position);
    positions?.ofQuestion.push(position);
    if (position === subjects.length)
      subjects.push(bulk.requestOf?.(subject, evaluation) ?? subject);
    return true;
  }

  /** Turns the verdicts of the subjects into those of the questions, which may repeat a key. */
  private forEachQuestion(reply: Reply): Reply {
    if (!this.positions || !Array.isArray(reply)) return reply;
    return this.positions.ofQuestion.map((position) => reply[position] as Verdict);
  }

  private replied(verdicts: Reply): void {
    if (this.wantedShares === 0) return;
    this.wantedShares = 0;
    const failure = !Array.isArray(verdicts) && verdicts.kind === 'failed' && verdicts.error.code;
    this.end(failure ? { outcome: 'failed', code: failure } : ANSWERED, true);
    const ofQuestions = this.forEachQuestion(verdicts);
    for (const share of this.shares) {
      if (withdraw(share)) answerRuns(share.runs, share.stream.evaluation, ofQuestions);
    }
    this.slots.dispatch();
  }

  /** One for each distinct timeout: streams that share a call need not agree on it. */
  private startDeadlines(): void {
    const timeouts: number[] = [];
    for (const { stream, isWanted } of this.shares) {
      const { timeoutMs } = stream.evaluation.limits;
      if (!isWanted || timeouts.includes(timeoutMs)) continue;
      timeouts.push(timeoutMs);
      this.deadlines.push(new Deadline(timeoutMs, this.expire.bind(this, timeoutMs)));
    }
  }

  private expire(timeoutMs: number): void {
    const verdicts = this.forEachQuestion(
      this.earlier ?? timedOut(this.bulk.description, timeoutMs),
    );
    for (const share of this.shares) {
      const { evaluation } = share.stream;
      if (share.isWanted && evaluation.limits.timeoutMs === timeoutMs) {
        this.leave(share, { outcome: 'failed', code: 'TIMEOUT' });
        answerRuns(share.runs, evaluation, verdicts);
      }
    }
    this.slots.dispatch();
  }

  private end(ending: CallResult, replied = false): void {
    this.stopListening?.();
    for (const deadline of this.deadlines) deadline.cancel();
    this.slots.free(replied);
    if (!channels.bulk.hasSubscribers && tracers.length === 0) return;
    const size = this.subjects.length;
    const durationMs = now() - this.startedAt;
    const calls = this.shares.map(({ stream }) => stream.evaluation.call);
    const origins = calls.filter((call) => !call.isUnaudited).map((call) => call.origin);
    if (origins.length === 0) return;
    const rule = this.bulk.description;
    const event: BulkEvent = { type: 'bulk', rule, size, durationMs, ...ending };
    for (const tracer of tracers) tracer.called(event, origins);
    if (channels.bulk.hasSubscribers) publish(event, {});
  }
}

/** Removes a share from its stream's list. False if that has been done. */
function withdraw(share: Share): boolean {
  if (!share.isWanted) return false;
  share.isWanted = false;
  const { shares } = share.stream;
  if (shares[0] === share) shares.shift();
  else shares.splice(shares.indexOf(share), 1);
  return true;
}
