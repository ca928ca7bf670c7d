import { LRUCache } from 'lru-cache';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';
import { now } from '../../foundation/clock.js';
import { Groups } from '../../foundation/groups.js';
import { nextFactorExpiry } from '../../identity/factor-ageing.js';
import type { Authentication } from '../../identity/authentication.js';

/** What identifies a cached question, for one authentication. */
export type CacheKey = string | number | bigint;

/** How new an answer is, or a question's answer will be. */
export interface Age {
  /** The moment at which the rule was asked. Infinity while that is still to come. */
  moment: number;
  /** If the question came with a change to an entity: the id of that version of the entity. */
  readonly change: number | string | undefined;
}

interface Question extends Age {
  readonly id: string;
  readonly user: string;
  /** As text: an id read from a message must not miss the number that it stands for. */
  readonly key: string;
  readonly askedAt: number;
}

/** A question being asked. Its waiters get no verdict if they must ask for themselves. */
export interface OpenQuestion extends Question {
  readonly asker: Evaluation;
  /** When the asker's authentication had last been updated by then. */
  readonly updatedAt: number | undefined;
  waiters: Set<(verdict: Verdict | undefined) => void> | undefined;
}

interface Entry extends Question {
  readonly verdict: Verdict;
  /** When a factor that it may rest on is too old. */
  readonly until: number;
}

/** The answers and the open questions of one `cached` rule. An id has one or the other. */
export class CacheStore {
  // Expiry is ours, not the LRU's, so that it follows the scheduler's clock.
  private readonly answers: LRUCache<string, Entry>;
  private readonly questions = new Map<string, OpenQuestion>();
  private readonly byUser = new Groups<string>();
  private readonly byKey = new Groups<string>();
  private readonly numbers = new WeakMap<object, number>();
  private nextNumber = 0;

  constructor(
    private readonly ttlMs: number,
    max: number,
  ) {
    this.answers = new LRUCache<string, Entry>({ max, dispose: this.dropFromIndexes.bind(this) });
  }

  idOf(authentication: Authentication, key: CacheKey, target: unknown): string {
    const ofTarget = target === undefined ? '' : `/${this.idOfTarget(target)}`;
    return `${this.numberOf(authentication)}${ofTarget} ${typeof key} ${key}`;
  }

  /** A string or a number stands for itself, as a tenant's id does. */
  private idOfTarget(target: unknown): string {
    const isId = typeof target === 'string' || typeof target === 'number';
    return isId ? `=${JSON.stringify(target)}` : `${this.numberOf(Object(target) as object)}`;
  }

  /** Stands for an object, without keeping it in memory. */
  numberOf(object: object): number {
    let number = this.numbers.get(object);
    if (number === undefined) this.numbers.set(object, (number = this.nextNumber++));
    return number;
  }

  answer(id: string): Entry | undefined {
    const entry = this.answers.get(id);
    if (!entry) return undefined;
    const time = now();
    const age = time - entry.askedAt;
    return age >= 0 && age < this.ttlMs && time < entry.until ? entry : undefined;
  }

  question(id: string): OpenQuestion | undefined {
    return this.questions.get(id);
  }

  /** Opens a question, in place of any older answer or question. */
  open(id: string, key: CacheKey, change: Age['change'], asker: Evaluation): OpenQuestion {
    const question: OpenQuestion = {
      id,
      user: asker.authentication.name,
      key: String(key),
      askedAt: now(),
      moment: Infinity,
      change,
      asker,
      updatedAt: asker.owner.life?.updatedAt,
      waiters: undefined,
    };
    this.questions.set(id, question);
    this.answers.delete(id);
    this.byUser.add(question.user, id);
    this.byKey.add(question.key, id);
    return question;
  }

  /** Ends a question, keeping a decision unless the question was invalidated or replaced. */
  close(question: OpenQuestion, verdict: Verdict | undefined): void {
    const { id, user, key, askedAt, moment, change, waiters = [] } = question;
    if (this.questions.get(id) === question) {
      this.questions.delete(id);
      const decided = verdict && verdict.kind !== 'failed';
      const until = nextFactorExpiry(question.asker.authentication, askedAt);
      if (decided) this.answers.set(id, { id, user, key, askedAt, moment, change, verdict, until });
      else this.dropFromIndexes(question);
    }
    question.waiters = undefined;
    for (const waiter of waiters) waiter(verdict);
  }

  invalidate(user: string | undefined, key: CacheKey | undefined): void {
    for (const id of this.idsOf(user, key?.toString())) {
      const question = this.questions.get(id);
      this.questions.delete(id);
      if (question) this.dropFromIndexes(question);
      else this.answers.delete(id);
    }
  }

  private idsOf(user: string | undefined, key: string | undefined): string[] {
    const sets: ReadonlySet<string>[] = [];
    if (user !== undefined) sets.push(this.byUser.get(user));
    if (key !== undefined) sets.push(this.byKey.get(key));
    const [fewer, more] = sets.sort((a, b) => a.size - b.size);
    if (!fewer) return [...this.questions.keys(), ...this.answers.keys()];
    return [...fewer].filter((id) => more?.has(id) ?? true);
  }

  /** An answer that gives way to a question stays in the indexes, which then stand for that. */
  private dropFromIndexes({ id, user, key }: Question): void {
    if (this.questions.has(id)) return;
    this.byUser.delete(user, id);
    this.byKey.delete(key, id);
  }
}
