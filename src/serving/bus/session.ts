import { AsyncResource } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import { startTimer, type Cancel } from '../../foundation/clock.js';
import { throwConfigError } from '../../foundation/validate.js';
import { warn } from '../../foundation/warn.js';
import {
  anonymous,
  internalsOf,
  requireAuthentication,
  type Authentication,
  type Life,
} from '../../identity/authentication.js';
import { liveAuthentication, type LiveAuthentication } from '../../identity/live-authentication.js';
import { inScope } from '../../identity/scope.js';
import { whyInvalid } from '../../identity/validity.js';
import type { Turns } from '../../streams/live/load-queue.js';
import { busFailure } from './link.js';

const LOOK_UP_TIMEOUT_MS = 10_000;

/** Gives the user of a session, or nothing if there is no such session. */
export type LookUp = () =>
  Authentication | null | undefined | PromiseLike<Authentication | null | undefined>;

/** What a session needs of the list that it is in. */
export interface SessionOwner {
  /** Limits the look-ups after a gap, when every session needs one. */
  readonly turns: Turns;
  signedIn(session: Session, name: string): void;
  ended(session: Session): void;
}

/** One session on this node, from its first look-up until it is signed out or no longer held. */
export class Session {
  /** The result of the first look-up. */
  readonly opened: Promise<Authentication>;
  /** Each holder's `lookUp`, oldest first. The newest is used: an older one may have a stale token. */
  readonly holders = new Set<LookUp>();
  /** Undefined during the first look-up. */
  user: LiveAuthentication | undefined;
  /** What has been said about users by name during that look-up, when its own name is not known. */
  readonly missed = { signOut: new Set<string>(), refresh: new Set<string>() };
  /** Set if the look-up that is running may have read what has changed since. */
  private isOutdated = false;
  private refreshing: Promise<void> | undefined;
  private lastingHolder: LookUp | undefined;
  private stopWaiting: Cancel | undefined;
  private ending: Error | 'signed out' | undefined;
  private readonly cleanUps = new Set<Cancel>();

  constructor(
    readonly id: string,
    private readonly owner: SessionOwner,
  ) {
    // After a microtask, so that the session is in its list before the program's code runs.
    this.opened = Promise.resolve().then(this.open.bind(this));
  }

  /** Whether it has expired, or the program has revoked it. */
  get isInvalid(): boolean {
    return this.user !== undefined && whyInvalid(this.user) !== undefined;
  }

  /** Adds a holder, whose function will run in its async context, as nobody. Returns its entry. */
  addHolder(lookUp: LookUp): LookUp {
    const holder = AsyncResource.bind(() => inScope(undefined, () => lookUp()));
    this.holders.add(holder);
    return holder;
  }

  /** Keeps only the newest of the holders that have no signal, and so will never leave. */
  holdForGood(holder: LookUp): void {
    if (this.lastingHolder) this.holders.delete(this.lastingHolder);
    this.lastingHolder = holder;
  }

  /** Calls `cleanUp` when the session ends, unless the returned function is called first. */
  onEnd(cleanUp: Cancel): Cancel {
    this.cleanUps.add(cleanUp);
    return () => this.cleanUps.delete(cleanUp);
  }

  /** Looks the user up again. Resolves when a look-up that started after this call has had its effect. */
  refresh(): Promise<unknown> {
    this.isOutdated = true;
    if (!this.user) return this.opened.catch(() => undefined);
    return (this.refreshing ??= this.refreshUntilCurrent(this.user));
  }

  /** Ends the user's streams: with a 401, or with `failure` if it is not known whether that is right. */
  end(failure?: Error): void {
    if (this.ending) return;
    this.ending = failure ?? 'signed out';
    this.owner.ended(this);
    this.stopWaiting?.();
    for (const cleanUp of this.cleanUps) cleanUp();
    if (!this.user || this.isInvalid) return;
    (internalsOf(this.user).life as Life).failure = failure;
    this.user.revoke(failure ? undefined : 'signed out');
  }

  private async open(): Promise<Authentication> {
    try {
      let found: Authentication | undefined;
      do {
        this.missed.refresh.clear();
        found = await this.lookUpOnce();
      } while (!this.ending && (this.isOutdated || (found && this.missed.refresh.has(found.name))));
      if (!found || this.missed.signOut.has(found.name)) this.end();
      if (this.ending instanceof Error) throw this.ending;
      if (!found || this.ending) return anonymous;
      this.user = liveAuthentication(found);
      this.owner.signedIn(this, found.name);
      return this.user;
    } catch (error) {
      this.end();
      throw error;
    }
  }

  private async refreshUntilCurrent(user: LiveAuthentication): Promise<void> {
    let leave: Cancel | undefined;
    await new Promise<void>((resolve) => {
      this.owner.turns.take(resolve, (given) => (leave = given));
    });
    try {
      while (this.isOutdated && !this.ending) {
        const found = await this.lookUpOnce();
        if (found?.name !== user.name || internalsOf(user).life?.revocation !== undefined)
          this.end();
        // An update makes each of the user's live views load again.
        else if (!isDeepStrictEqual({ ...found }, { ...internalsOf(user).snapshot() }))
          user.update(found);
      }
    } catch (cause) {
      const failure = busFailure(
        "A session could not be looked up again. See this error's cause.",
        cause,
      );
      warn(`${failure.message} Its streams have been ended.`, cause);
      this.end(failure);
    } finally {
      this.refreshing = undefined;
      leave?.();
    }
  }

  /** Gives undefined if there is no such session, or if this one ends meanwhile. */
  private async lookUpOnce(): Promise<Authentication | undefined> {
    if (this.ending) return undefined;
    this.isOutdated = false;
    let cancelTimer: Cancel | undefined;
    const found = await new Promise((resolve, reject) => {
      this.stopWaiting = resolve.bind(undefined, undefined);
      cancelTimer = startTimer(LOOK_UP_TIMEOUT_MS, () => {
        reject(busFailure(`A session's look-up gave no answer within ${LOOK_UP_TIMEOUT_MS} ms.`));
      });
      Promise.resolve([...this.holders].at(-1)?.()).then(resolve, reject);
    }).finally(() => cancelTimer?.());
    if (found === undefined || found === null) return undefined;
    const user = requireAuthentication("session lookUp's result", found);
    const { life, base } = internalsOf(user);
    if (life ?? base)
      throwConfigError(
        "session lookUp's result",
        found,
        'Return the result of createAuthentication. The bus makes it live.',
      );
    return user.level === 'anonymous' ? undefined : user;
  }
}
