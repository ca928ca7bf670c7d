import { Deadline } from '../../core/deadline.js';
import type { Evaluation, QuestionQueue, RuleNode } from '../../core/evaluation.js';
import { chain, follow, Pending, type Outcome } from '../pending.js';
import { pressure } from '../../streams/memory/pressure.js';
import { timedOut, type Verdict } from '../../core/verdict.js';
import { now } from '../../foundation/clock.js';
import type { CacheKey, CacheStore, OpenQuestion } from './store.js';

/** A rule, and where its answers are kept. */
export interface Cache {
  readonly description: string;
  readonly rule: RuleNode;
  readonly store: CacheStore;
}

/** How many of a stream's elements may wait for answers to equal questions. */
const MOST_WAITS = 1000;

/** One stream's use of one cache: the questions that it asks, and those that it waits for. */
class Lookups implements QuestionQueue {
  // Its questions are in the queues of the rule beneath.
  readonly calls = 0;
  readonly stalledSince = Infinity;
  private readonly asked = new Set<OpenQuestion>();
  private readonly waits = new Set<() => void>();

  constructor(
    readonly key: Cache,
    private readonly evaluation: Evaluation,
  ) {}

  get full(): boolean {
    return this.waits.size >= (pressure.high ? 1 : MOST_WAITS);
  }

  ask(subject: unknown, id: string, key: CacheKey): Outcome {
    const { evaluation } = this;
    const { store, rule } = this.key;
    const question = store.open(id, key, evaluation);
    this.asked.add(question);
    return chain(rule.judge(subject, evaluation), Lookups.answered, question, this);
  }

  private static readonly answered = (verdict: Verdict, asked: unknown, self: Lookups): Verdict => {
    const question = asked as OpenQuestion;
    self.asked.delete(question);
    // After an update, even one that was undone, the answer may have been given to other authorities.
    const updated = self.evaluation.identity.life?.updates !== question.updates;
    self.key.store.close(question, updated ? undefined : verdict);
    return verdict;
  };

  waitFor(question: OpenQuestion, subject: unknown): Pending {
    const { evaluation, key: cache } = this;
    const { asker, key } = question;
    const { timeoutMs } = evaluation.limits;
    const pending = new Pending();
    const finish = (verdict: Verdict | undefined): void => {
      stopWaiting();
      evaluation.resume(() => {
        follow(pending, verdict ?? lookUp(cache, subject, key, evaluation));
      });
    };
    const waiter = (verdict: Verdict | undefined): void => {
      // A less patient stream's timeout is not this one's.
      const timeout = verdict?.kind === 'failed' && verdict.error.code === 'TIMEOUT';
      finish(timeout && asker.limits.timeoutMs < timeoutMs ? undefined : verdict);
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
      evaluation.open--;
    };
    this.waits.add(stopWaiting);
    evaluation.open++;
    evaluation.full ||= this.full;
    return pending;
  }

  dispatch(): void {
    // It sends nothing itself.
  }

  close(): void {
    for (const stopWaiting of this.waits) stopWaiting();
    for (const question of this.asked) this.key.store.close(question, undefined);
  }
}

/** The remembered verdict; else that of an equal question which is open; else the rule's. */
export function lookUp(
  cache: Cache,
  subject: unknown,
  key: CacheKey,
  evaluation: Evaluation,
): Outcome {
  const id = cache.store.idOf(evaluation.authentication, key);
  const known = cache.store.answer(id);
  if (known) return known;
  if (evaluation.closed) return new Pending();
  const lookups = evaluation.queueFor(cache, Lookups);
  const open = cache.store.question(id);
  return open ? lookups.waitFor(open, subject) : lookups.ask(subject, id, key);
}
