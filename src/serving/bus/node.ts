import type { Subscriber } from 'rxjs';
import type { Cancel } from '../../foundation/clock.js';
import { inOpening } from '../../foundation/starters.js';
import { isThenable } from '../../foundation/type-checks.js';
import { attempt } from '../../foundation/warn.js';
import { ROUND } from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import type { LinkListener } from './link.js';
import type { Notice } from './messages.js';
import { Rechecks } from './rechecks.js';
import { Rounds } from './rounds.js';
import { SessionList } from './sessions.js';

/** A round takes this part of `maxAgeMs`. The rest is left for its last look-up or load. */
const ROUND_SHARE = 0.9;

/** A cache of your own. With no name, it must forget everything. It may return a Promise. */
export interface Invalidatable {
  invalidate(which?: { name: string }): unknown;
}

/** The bus acts on other users' streams too, so nothing of its caller's context may reach them. */
export function asNobody<R>(fn: () => R): R {
  return inScope(undefined, () => inOpening(undefined, fn));
}

/** What one node does with notices, its own and the other nodes', and in case it has missed one. */
export class BusNode implements LinkListener {
  readonly sessions = new SessionList(this.inEachRound.bind(this));
  private readonly rechecks = new Rechecks();
  private readonly rounds: Rounds;

  constructor(
    private readonly caches: readonly Invalidatable[],
    maxAgeMs: number,
  ) {
    this.rounds = new Rounds(maxAgeMs * ROUND_SHARE);
    // This is for the users who have neither a session nor a `changesFor`.
    this.rounds.add(this.emptyCaches.bind(this, undefined));
  }

  /** Subscribes to `changesFor(name)`. */
  follow(name: string, subscriber: Subscriber<unknown>): void {
    const { streams } = this.rechecks;
    this.sessions.requireInTouch();
    streams.add(name, subscriber);
    subscriber.add(streams.delete.bind(streams, name, subscriber));
    subscriber.add(this.inEachRound(name, subscriber.next.bind(subscriber, ROUND)));
  }

  /** Resolves when the notice has had its effect. Only the changes of one tick are merged. */
  applyOwn(notice: Notice): Promise<void> {
    return asNobody(async () => {
      await this.notice(notice);
      this.rechecks.flush();
    });
  }

  async notice(notice: Notice): Promise<void> {
    if (notice.type === 'gap') return;
    if (notice.type === 'changed') {
      // A cache's keys need not be the entities' keys, so only the names narrow what is forgotten.
      this.withEmptyCaches(notice.names, () => {
        for (const name of new Set(notice.names ?? [undefined]))
          this.rechecks.add(name, notice.keys);
      });
      return;
    }
    const names = this.sessions.namesOf(notice);
    if (notice.type === 'refresh') {
      await this.withEmptyCaches(names, () => this.sessions.refresh(notice));
    } else {
      this.emptyCaches(names);
      this.sessions.signOut(notice);
    }
  }

  gap(): void {
    this.sessions.failure = undefined;
    void this.notice({ type: 'changed' });
    void this.sessions.refresh({});
  }

  outOfTouch(error: Error): void {
    this.emptyCaches(undefined);
    this.sessions.failAll(error);
    for (const stream of this.rechecks.streams.list()) stream.error(error);
  }

  close(error: Error): void {
    this.outOfTouch(error);
    this.rounds.close();
    this.rechecks.flush();
  }

  private inEachRound(name: string, recheck: () => void): Cancel {
    return this.rounds.add(() => {
      this.withEmptyCaches([name], recheck);
    });
  }

  /**
   * Empties the caches and calls `ask`. If an `invalidate` returns a Promise, `ask` may read an old
   * answer, so it runs again when that Promise settles. The first call is kept in case it never does.
   */
  private withEmptyCaches<R>(names: readonly string[] | undefined, ask: () => R): R {
    const unfinished = this.emptyCaches(names);
    if (unfinished.length > 0) attempt('A recheck', () => Promise.allSettled(unfinished).then(ask));
    return ask();
  }

  /** Returns the Promises that the caches gave. */
  private emptyCaches(names: readonly string[] | undefined): unknown[] {
    const unfinished: unknown[] = [];
    for (const cache of this.caches) {
      for (const name of names ?? [undefined]) {
        attempt("A cache's invalidate", () => {
          const result = name === undefined ? cache.invalidate() : cache.invalidate({ name });
          if (isThenable(result)) unfinished.push(result);
          return result;
        });
      }
    }
    return unfinished;
  }
}
