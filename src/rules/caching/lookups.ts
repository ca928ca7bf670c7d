import type { Ask, Listener, Ticket } from '../../core/asking.js';
import { Deadline } from '../../core/deadline.js';
import type { Evaluation, QuestionQueue } from '../../core/evaluation.js';
import { timedOut, type Verdict } from '../../core/verdict.js';
import { now } from '../../foundation/clock.js';
import type { RuleNode } from '../rule.js';
import type { CacheKey, CacheStore, OpenQuestion } from './store.js';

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
}

/** How many of a stream's elements may wait for the answers to equal questions. */
const MOST_WAITS = 1000;

/**
 * One stream's cache misses: those that it asks the rule, and those that someone has asked already.
 */
class CacheMisses implements QuestionQueue, Listener {
  // Its questions are in the queues of the cached rule, which count these.
  readonly calls = 0;
  readonly stalledSince = Infinity;
  private readonly askRule: Ask;
  /** The questions that this stream has asked. Each is its own ticket. */
  private readonly asked = new Map<OpenQuestion, Lookup>();
  /** For each wait for an equal question, the function that stops it. */
  private readonly waits = new Set<() => void>();

  constructor(
    readonly key: Cache,
    private readonly evaluation: Evaluation,
  ) {
    this.askRule = key.rule.open(evaluation, this);
  }

  get full(): boolean {
    return this.waits.size >= MOST_WAITS;
  }

  ask(id: string, lookup: Lookup): Verdict | undefined {
    const question = this.key.store.open(id, lookup.key, this.evaluation);
    this.asked.set(question, lookup);
    const verdict = this.askRule(lookup.subject, question);
    if (verdict) this.store(question, verdict);
    return verdict;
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
    // With no verdict, the other stream has gone or its answer does not count, so this one looks
    // again.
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

  dispatch(): void {
    // It makes no call itself.
  }

  close(): void {
    for (const stopWaiting of this.waits) stopWaiting();
    for (const question of this.asked.keys()) this.key.store.close(question, undefined);
  }

  private store(question: OpenQuestion, verdict: Verdict): void {
    this.asked.delete(question);
    // After an update, even one that was undone, the answer may be for other authorities.
    const wasUpdated = this.evaluation.owner.life?.updates !== question.updates;
    this.key.store.close(question, wasUpdated ? undefined : verdict);
  }
}

/**
 * Gives the remembered verdict. Failing that, it waits for an equal question that is open, or asks
 * the rule.
 */
export function lookUp(cache: Cache, lookup: Lookup, evaluation: Evaluation): Verdict | undefined {
  const target = cache.rule.dependsOnTarget ? evaluation.call.target : undefined;
  const id = cache.store.idOf(evaluation.authentication, lookup.key, target);
  const known = cache.store.answer(id);
  if (known ?? evaluation.closed) return known;
  const misses = evaluation.queueFor(cache, CacheMisses);
  const equalQuestion = cache.store.question(id);
  if (!equalQuestion) return misses.ask(id, lookup);
  misses.waitFor(equalQuestion, lookup);
  return undefined;
}
