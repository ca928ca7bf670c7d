import { channels, publish } from '../audit/events.js';
import { now, startTimer, type Cancel } from '../foundation/clock.js';
import { anonymous } from '../identity/authentication.js';
import { inScope } from '../identity/scope.js';
import type { BatchAsker } from '../rules/evaluation.js';
import { threw, timedOut, type Verdict } from '../rules/verdict.js';
import { bareCall } from './call.js';
import { Context } from './context.js';
import type { Lane, Span } from './lane.js';
import { awaitReply } from './reply.js';

/** The questions that each lane has in one batch. */
export type Shares = Map<Lane, Span[]>;

/** One call to a bulk function, from sending to the last stream's verdicts. */
export class BatchCall {
  private readonly subjects: readonly unknown[];
  private readonly context: Context;
  private readonly owner;
  private readonly startedAt = now();
  /** The lanes that still want the reply. */
  private wanted: Set<Lane>;
  private readonly cancels: Cancel[] = [];

  constructor(
    private readonly asker: BatchAsker,
    private readonly shares: Shares,
    private readonly batcher: { free(): void; dispatch(): void },
  ) {
    this.wanted = new Set(shares.keys());
    let call = bareCall(undefined);
    let authentication = anonymous;
    let subjects: unknown[] = [];
    for (const [lane, share] of shares) {
      lane.calls.push(this);
      const user = lane.evaluation.authentication;
      for (const { page, from, to } of share) {
        const part = page.subjects.slice(from, to);
        if (asker.shared)
          for (const subject of part)
            subjects.push(Object.freeze({ subject, authentication: user }));
        else subjects = subjects.length === 0 ? part : subjects.concat(part);
      }
      if (!asker.shared) [call, authentication] = [lane.evaluation.call, user];
    }
    // Sorting the array in place would hand each element another's answer.
    this.subjects = Object.freeze(subjects);
    this.owner = call.owner;
    this.context = new Context(authentication, call);
  }

  send(): void {
    inScope(this.owner, () => {
      const { asker } = this;
      const read = (reply: unknown): Verdict[] | Verdict => asker.read(reply, this.subjects);
      try {
        const reply = asker.send(this.subjects, this.context);
        this.cancels.push(awaitReply(reply, asker.description, read, this.answer));
      } catch (error) {
        this.answer(threw(asker.description, error));
      }
      if (this.wanted.size === 0) this.stopListening();
      else this.startTimers();
    });
  }

  /** The call is aborted once no lane wants it. */
  leave(lane: Lane, outcome: 'aborted' | 'failed' = 'aborted'): void {
    lane.forget(this);
    if (!this.wanted.delete(lane) || this.wanted.size > 0) return;
    this.end(outcome);
    Context.abort(this.context);
  }

  private readonly answer = (verdicts: Verdict[] | Verdict): void => {
    if (this.wanted.size === 0) return;
    // Emptied first: a stream that closes during the loop must not end the call a second time.
    const { wanted } = this;
    this.wanted = new Set();
    this.end(Array.isArray(verdicts) ? 'answered' : 'failed');
    let offset = 0;
    for (const [lane, share] of this.shares) {
      lane.forget(this);
      if (wanted.has(lane)) settle(lane, share, verdicts, offset);
      for (const { from, to } of share) offset += to - from;
    }
    this.batcher.dispatch();
  };

  /** One timer for each distinct timeout: streams that share a call need not agree on it. */
  private startTimers(): void {
    const timeouts = new Set<number>();
    for (const lane of this.wanted) timeouts.add(lane.evaluation.timeoutMs);
    for (const timeoutMs of timeouts) {
      const expire = (): void => {
        const verdict = timedOut(this.asker.description, timeoutMs);
        for (const [lane, share] of this.shares) {
          if (lane.evaluation.timeoutMs !== timeoutMs || !this.wanted.has(lane)) continue;
          this.leave(lane, 'failed');
          settle(lane, share, verdict, 0);
        }
        this.batcher.dispatch();
      };
      this.cancels.push(startTimer(timeoutMs, expire));
    }
  }

  private stopListening(): void {
    for (const cancel of this.cancels.splice(0)) cancel();
  }

  private end(outcome: 'answered' | 'failed' | 'aborted'): void {
    this.stopListening();
    this.batcher.free();
    if (!channels.bulk.hasSubscribers) return;
    const size = this.subjects.length;
    const durationMs = now() - this.startedAt;
    publish({ type: 'bulk', rule: this.asker.description, size, durationMs, outcome }, {});
  }
}

function settle(
  { evaluation }: Lane,
  share: readonly Span[],
  verdicts: Verdict[] | Verdict,
  offset: number,
): void {
  evaluation.resume(() => {
    let index = offset;
    for (const { page, from, to } of share) {
      for (let i = from; i < to; i++) {
        page.settle(i, Array.isArray(verdicts) ? (verdicts[index++] as Verdict) : verdicts);
      }
    }
  });
}
