import { LRUCache } from 'lru-cache';
import { now } from '../foundation/clock.js';
import type { Authentication } from '../identity/authentication.js';
import type { Verdict } from './verdict.js';

/** What identifies a cached question, for one authentication. */
export type CacheKey = string | number | bigint;

/** A question and, once it is answered, its verdict. */
interface Entry {
  readonly id: string;
  readonly user: string;
  readonly key: CacheKey;
  readonly askedAt: number;
  verdict?: Verdict;
}

/** A question being asked. Its waiters get no verdict if they must ask for themselves. */
export interface Flight extends Entry {
  waiters?: Set<(verdict: Verdict | undefined) => void>;
}

/** The answers and the open questions of one `cached` rule. */
export class CacheStore {
  // Expiry is ours, not the LRU's, so that it follows the scheduler's clock.
  private readonly answers: LRUCache<string, Entry>;
  private readonly flights = new Map<string, Flight>();
  private readonly numbers = new WeakMap<Authentication, number>();
  private nextNumber = 0;

  constructor(
    private readonly ttlMs: number,
    max: number,
  ) {
    this.answers = new LRUCache({ max });
  }

  idOf(authentication: Authentication, key: CacheKey): string {
    let number = this.numbers.get(authentication);
    if (number === undefined) this.numbers.set(authentication, (number = this.nextNumber++));
    return `${number} ${typeof key} ${key}`;
  }

  answer(id: string): Verdict | undefined {
    const entry = this.answers.get(id);
    return entry && this.isFresh(entry) ? entry.verdict : undefined;
  }

  flight(id: string): Flight | undefined {
    return this.flights.get(id);
  }

  depart(id: string, user: string, key: CacheKey): Flight {
    const flight = { id, user, key, askedAt: now() };
    this.flights.set(id, flight);
    return flight;
  }

  /** Ends a flight, keeping a decision unless the flight was invalidated on the way. */
  land(flight: Flight, verdict: Verdict | undefined): void {
    if (this.flights.get(flight.id) === flight) {
      this.flights.delete(flight.id);
      if (verdict && verdict.kind !== 'failed') {
        flight.verdict = verdict;
        this.answers.set(flight.id, flight);
      }
    }
    const { waiters = [] } = flight;
    flight.waiters = undefined;
    for (const waiter of waiters) waiter(verdict);
  }

  invalidate(user: string | undefined, key: CacheKey | undefined): void {
    // Keys match by text: an id read from a message must not miss the number it stands for.
    const matches = (entry: Entry): boolean =>
      (user === undefined || entry.user === user) &&
      (key === undefined || String(entry.key) === String(key));
    for (const entries of [this.answers, this.flights]) {
      for (const entry of [...entries.values()].filter(matches)) entries.delete(entry.id);
    }
  }

  private isFresh({ askedAt }: Entry): boolean {
    const age = now() - askedAt;
    return age >= 0 && age < this.ttlMs;
  }
}
