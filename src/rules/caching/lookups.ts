import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { givenTarget } from '../../core/call.js';
import { Deadline } from '../../core/deadline.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { timedOut, type Verdict } from '../../core/verdict.js';
import { atEndOfTick, now, type Cancel } from '../../foundation/clock.js';
import { nextMoment } from '../../foundation/moment.js';
import { recheckedStream } from '../../foundation/starters.js';
import { isObject } from '../../foundation/type-checks.js';
import type { RuleNode } from '../rule.js';
import type { Age, CacheKey, CacheStore, OpenQuestion } from './store.js';

/** A rule, and the store of its answers. */
export interface Cache {
  readonly description: string;
  readonly rule: RuleNode;
  readonly store: CacheStore;
}

/** One question to a cached rule, and where its answer goes. */
export interface Lookup {
  readonly subject: unknown;
  readonly key: CacheKey;
  readonly ticket: Ticket;
  readonly listener: Listener;
  /** The evaluation's `changedAt` when the question came. */
  readonly changedAt: number;
}

/** How many of a stream's elements may wait for equal questions' answers, or for the tick to end. */
const MOST_WAITS = 1000;

/**
 * One stream's cache misses: those that it asks the rule, and those that someone has asked already.
 */
class CacheMisses implements QuestionQueue, Listener {
  private readonly askRule: Ask;
  /** The questions that this stream has asked. Each is its own ticket. */
  private readonly asked = new Map<OpenQuestion, Lookup>();
  /** For each wait for an equal question, the function that stops it. */
  private readonly waits = new Set<() => void>();
  /** Those of its questions that the rule gets when this tick ends. */
  private readonly gathering: OpenQuestion[] = [];
  private stopGathering: Cancel | undefined = undefined;

  constructor(
    readonly key: Cache,
    private readonly evaluation: Evaluation,
  ) {
    this.askRule = key.rule.open(evaluation, this);
  }

  get full(): boolean {
    return this.waits.size + this.gathering.length >= MOST_WAITS;
  }

  /**
   * Streams hear of one recheck or change in turn, and none can use a call from before its turn. So
   * after either, the call waits until the tick ends, when all of them have joined it.
   */
  ask(question: OpenQuestion, lookup: Lookup): Verdict | undefined {
    const { evaluation } = this;
    this.asked.set(question, lookup);
    if (evaluation.recheckedAt === 0 && lookup.changedAt === 0) {
      const verdict = this.askNow(question);
      if (verdict) this.store(question, verdict);
      return verdict;
    }
    if (this.gathering.push(question) === 1)
      this.stopGathering = atEndOfTick(this.askGathered.bind(this));
    evaluation.openQuestions++;
    evaluation.full ||= this.full;
    return undefined;
  }

  answer(question: Ticket, verdict: Verdict): void {
    const { listener, ticket } = this.asked.get(question as OpenQuestion) as Lookup;
    this.store(question as OpenQuestion, verdict);
    listener.answer(ticket, verdict);
  }

  subjectOf(question: Ticket): unknown {
    return this.asked.get(question as OpenQuestion)?.subject;
  }

  waitFor(question: OpenQuestion, lookup: Lookup): void {
    const { evaluation, key: cache } = this;
    const { asker } = question;
    const { timeoutMs } = evaluation.limits;
    // With no verdict, the other stream has gone or its answer does not count,
    // so this one looks again.
    const finish = (given: Verdict | undefined): void => {
      stopWaiting();
      evaluation.resume(() => {
        const verdict = given ?? lookUp(cache, lookup, evaluation);
        if (verdict) lookup.listener.answer(lookup.ticket, verdict);
      });
    };
    const waiter = (verdict: Verdict | undefined): void => {
      // The timeout of a stream with a shorter `timeoutMs` does not count for this one.
      const isTimeout = verdict?.kind === 'failed' && verdict.error.code === 'TIMEOUT';
      finish(isTimeout && asker.limits.timeoutMs < timeoutMs ? undefined : verdict);
    };
    const expire = (): void => {
      finish(timedOut(cache.description, timeoutMs));
    };
    const since = now();
    const stalledSince = (): number => Math.max(since, asker.stalledSince);
    const deadline =
      asker === evaluation ? undefined : new Deadline(timeoutMs, expire, stalledSince);
    const waiters = (question.waiters ??= new Set()).add(waiter);
    const stopWaiting = (): void => {
      deadline?.cancel();
      waiters.delete(waiter);
      this.waits.delete(stopWaiting);
      evaluation.openQuestions--;
    };
    this.waits.add(stopWaiting);
    evaluation.openQuestions++;
    evaluation.full ||= this.full;
  }

  close(): void {
    this.stopGathering?.();
    for (const stopWaiting of this.waits) stopWaiting();
    for (const question of this.asked.keys()) this.key.store.close(question, undefined);
  }

  private askNow(question: OpenQuestion): Verdict | undefined {
    question.moment = nextMoment();
    return this.askRule(this.subjectOf(question), question);
  }

  private askGathered(): void {
    const { evaluation } = this;
    evaluation.resume(() => {
      for (const question of this.gathering.splice(0)) {
        evaluation.openQuestions--;
        const verdict = evaluation.closed ? undefined : this.askNow(question);
        if (verdict) this.answer(question, verdict);
      }
    });
  }

  private store(question: OpenQuestion, verdict: Verdict): void {
    this.asked.delete(question);
    // After an update, even one that was undone, the answer may be for other authorities.
    const wasUpdated = this.evaluation.owner.life?.updatedAt !== question.updatedAt;
    this.key.store.close(question, wasUpdated ? undefined : verdict);
  }
}

/** An id for the version of an entity that a change carries. Each object is a version of its own. */
function changeOf(subject: unknown, store: CacheStore): Age['change'] {
  return isObject(subject) ? store.numberOf(subject) : String(subject);
}

/** For a `can` in a live view's rule, or a secured call in its load: that view's evaluation. */
function enclosing(evaluation: Evaluation): Evaluation | undefined {
  const outer = recheckedStream() as Evaluation | undefined;
  return outer === evaluation || outer?.closed ? undefined : outer;
}

function lastSignal({ startedAt, recheckedAt }: Evaluation): number {
  return Math.max(startedAt, recheckedAt);
}

/**
 * Gives the remembered verdict, if that is new enough. Failing that, it waits for an equal question
 * that is open and new enough, or asks the rule.
 */
export function lookUp(cache: Cache, lookup: Lookup, evaluation: Evaluation): Verdict | undefined {
  const { store } = cache;
  // What a transaction sees is not what others see, and it may yet be rolled back.
  const target = cache.rule.dependsOnTarget ? evaluation.call.target : givenTarget(evaluation.call);
  const id = store.idOf(evaluation.authentication, lookup.key, target);
  const outer = enclosing(evaluation);
  const changedAt = Math.max(lookup.changedAt, outer?.changedAt ?? 0);
  const signalledAt = Math.max(changedAt, lastSignal(evaluation), outer ? lastSignal(outer) : 0);
  const since = Math.max(evaluation.freshSince, signalledAt);
  const change = changedAt > 0 ? changeOf(lookup.subject, store) : undefined;
  // A call that began later may still be about an earlier version of the entity.
  const isNewEnough = (age: Age): boolean =>
    age.moment > since && (signalledAt === 0 || age.change === change);

  const known = store.answer(id);
  if (known && isNewEnough(known)) return known.verdict;
  if (evaluation.closed) return undefined;
  const misses = evaluation.queueFor(cache, CacheMisses);
  const equalQuestion = store.question(id);
  if (!equalQuestion || !isNewEnough(equalQuestion))
    return misses.ask(store.open(id, lookup.key, change, evaluation), lookup);
  misses.waitFor(equalQuestion, lookup);
  return undefined;
}
