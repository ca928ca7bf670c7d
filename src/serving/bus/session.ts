import { isDeepStrictEqual } from 'node:util';
import type { Cancel } from '../../foundation/clock.js';
import { nextMoment } from '../../foundation/moment.js';
import { warn } from '../../foundation/warn.js';
import {
  internalsOf,
  ROUND,
  type Authentication,
  type Life,
} from '../../identity/authentication.js';
import { liveAuthentication, type LiveAuthentication } from '../../identity/live-authentication.js';
import type { Turns } from '../../streams/live/load-queue.js';
import { busFailure } from './link.js';
import { findUser, type LookUp } from './look-up.js';

/** What a rule may read of a user, apart from the expiry. */
function factsOf(user: Authentication): unknown {
  return { ...user, expiresAt: undefined, claims: internalsOf(user).claims };
}

/** One signed-in session on this node. All who ask for its id get its `user`. */
export class Session {
  readonly user: LiveAuthentication;
  readonly life: Life;
  /** The refresh that has not begun its look-up, which later ones can therefore share. */
  private waitingRefresh: Promise<void> | undefined;
  private lastRefresh: Promise<void> | undefined;

  /** `lookUp` and `begunAt` are those of the newest look-up, since an older one may have a stale token. */
  constructor(
    found: Authentication,
    private lookUp: LookUp,
    private begunAt: number,
    private readonly onEnd: () => void,
  ) {
    this.user = liveAuthentication(found);
    this.life = internalsOf(this.user).life as Life;
  }

  /** Applies a look-up's result, unless that of one that began later has been applied. */
  accept(found: Authentication | undefined, begunAt: number, lookUp = this.lookUp): void {
    const { user, life } = this;
    if (life.revocation !== undefined) this.end();
    else if (begunAt > this.begunAt) {
      [this.begunAt, this.lookUp] = [begunAt, lookUp];
      if (found?.name !== user.name) this.end();
      else this.update(found);
    }
  }

  /** Resolves when a look-up that began after this call has had its effect. Each takes one turn. */
  refresh(turns: Turns): Promise<void> {
    const run = async (): Promise<void> => {
      await this.lastRefresh;
      let leave: Cancel | undefined;
      await new Promise<void>((resolve) => {
        turns.take(resolve, (given) => (leave = given));
      });
      this.waitingRefresh = undefined;
      await (this.lastRefresh = this.lookUpAgain().finally(leave));
    };
    return (this.waitingRefresh ??= run());
  }

  /** Looks the user up and rechecks their streams, in case a message was lost. */
  confirm(): void {
    // It takes no turn: rounds are spread already, and the line may be stuck behind hung look-ups.
    void this.lookUpAgain();
    for (const watcher of [...this.life.watchers]) watcher(ROUND);
  }

  /** Ends the user's streams: with a 401, or with `failure` if it is not known whether that is right. */
  end(failure?: Error): void {
    this.onEnd();
    if (this.life.revocation !== undefined) return;
    this.life.failure = failure;
    this.user.revoke(failure ? undefined : 'signed out');
  }

  /** Never rejects: a failure ends the session. */
  async lookUpAgain(): Promise<void> {
    if (this.life.revocation !== undefined) return;
    const begunAt = nextMoment();
    try {
      this.accept(await findUser(this.lookUp, true), begunAt);
    } catch (cause) {
      if (begunAt < this.begunAt) return;
      const problem = 'A session could not be looked up again, so its streams have been ended.';
      const failure = busFailure(`${problem} See this error's cause.`, cause);
      if (this.life.watchers.size > 0) warn(failure.message, cause);
      this.end(failure);
    }
  }

  private update(found: Authentication): void {
    const current = internalsOf(this.user).snapshot();
    const isSooner = (found.expiresAt ?? Infinity) < (current.expiresAt ?? Infinity);
    // An update makes the user's views load again, which a sliding expiry must not do at each request.
    if (isSooner || !isDeepStrictEqual(factsOf(found), factsOf(current))) this.user.update(found);
    else if (found.expiresAt !== current.expiresAt) this.life.postponeExpiry(found.expiresAt);
  }
}
