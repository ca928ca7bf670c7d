import { LRUCache } from 'lru-cache';
import type { Evaluation } from '../../core/evaluation.js';
import type { Verdict } from '../../core/verdict.js';
import { now } from '../../foundation/clock.js';
import { nextFactorExpiry } from '../../identity/factor-ageing.js';
import type { Authentication } from '../../identity/authentication.js';

/** What identifies a cached question, for one authentication. */
export type CacheKey = string | number | bigint;

interface Question {
  readonly id: string;
  readonly user: string;
  readonly key: CacheKey;
  readonly askedAt: number;
}

/** A question being asked. Its waiters get no verdict if they must ask for themselves. */
export interface OpenQuestion extends Question {
  readonly asker: Evaluation;
  /** How often the asker's authentication had been updated by then. */
  readonly updates: number | undefined;
  waiters: Set<(verdict: Verdict | undefined) => void> | undefined;
}

interface Entry extends Question {
  readonly verdict: Verdict;
  /** When a factor that it may rest on is too old. */
  readonly until: number;
}

/** The answers and the open questions of one `cached` rule. */
export class CacheStore {
  // Expiry is ours, not the LRU's, so that it follows the scheduler's clock.
  private readonly answers: LRUCache<string, Entry>;
  private readonly questions = new Map<string, OpenQuestion>();
  /** The ids of each user's answers and open questions, by the user's name. */
  private readonly idsByUser = new Map<string, Set<string>>();
  private readonly numbers = new WeakMap<object, number>();
  private nextNumber = 0;

  constructor(
    private readonly ttlMs: number,
    max: number,
  ) {
    const disposeAfter = (entry: Entry): void => {
      this.dropFromIndex(entry);
    };
    this.answers = new LRUCache({ max, disposeAfter });
  }

  idOf(authentication: Authentication, key: CacheKey, target: unknown): string {
    const ofTarget = target === undefined ? '' : `/${this.numberOf(Object(target) as object)}`;
    return `${this.numberOf(authentication)}${ofTarget} ${typeof key} ${key}`;
  }

  answer(id: string): Verdict | undefined {
    const entry = this.answers.get(id);
    if (!entry) return undefined;
    const time = now();
    const age = time - entry.askedAt;
    return age >= 0 && age < this.ttlMs && time < entry.until ? entry.verdict : undefined;
  }

  question(id: string): OpenQuestion | undefined {
    return this.questions.get(id);
  }

  open(id: string, key: CacheKey, asker: Evaluation): OpenQuestion {
    const [user, updates] = [asker.authentication.name, asker.owner.life?.updates];
    const question = { id, user, key, askedAt: now(), asker, updates, waiters: undefined };
    this.questions.set(id, question);
    const ids = this.idsByUser.get(user);
    if (ids) ids.add(id);
    else this.idsByUser.set(user, new Set([id]));
    return question;
  }

  /** Ends a question, keeping a decision unless the question was invalidated on the way. */
  close(question: OpenQuestion, verdict: Verdict | undefined): void {
    const { id, user, key, askedAt, waiters = [] } = question;
    if (this.questions.get(id) === question) {
      this.questions.delete(id);
      const decided = verdict && verdict.kind !== 'failed';
      const until = nextFactorExpiry(question.asker.authentication, askedAt);
      if (decided) this.answers.set(id, { id, user, key, askedAt, verdict, until });
      else this.dropFromIndex(question);
    }
    question.waiters = undefined;
    for (const waiter of waiters) waiter(verdict);
  }

  invalidate(user: string | undefined, key: CacheKey | undefined): void {
    const groups = user === undefined ? this.idsByUser.values() : [this.idsByUser.get(user) ?? []];
    for (const ids of groups) {
      for (const id of ids) {
        const entry = (this.questions.get(id) ?? this.answers.peek(id)) as Question;
        // Keys match by text: an id read from a message must not miss the number it stands for.
        if (key !== undefined && String(entry.key) !== String(key)) continue;
        this.questions.delete(id);
        this.answers.delete(id);
        this.dropFromIndex(entry);
      }
    }
  }

  private numberOf(object: object): number {
    let number = this.numbers.get(object);
    if (number === undefined) this.numbers.set(object, (number = this.nextNumber++));
    return number;
  }

  /** Takes an id out of its user's set, if it now has neither an answer nor an open question. */
  private dropFromIndex({ id, user }: Question): void {
    if (this.questions.has(id) || this.answers.has(id)) return;
    const ids = this.idsByUser.get(user);
    if (ids?.delete(id) && ids.size === 0) this.idsByUser.delete(user);
  }
}
