// `share()` subscribes to its source once, as its first subscriber, and hands the elements to all.
// If a check in that source judges the first subscriber, no other user may have them.
import type { Subscriber } from 'rxjs';
import { onAbort } from '../foundation/abort.js';
import { ambient, inAmbient } from '../foundation/ambient.js';
import { AccessDeniedError, ConfigurationError } from '../foundation/errors.js';
import { anonymous, type Authentication } from './authentication.js';
import { plainUser, sameUser } from './owner.js';
import { currentScope, signalOf, type Scope } from './scope.js';
import { watchAuthentication, whyInvalid } from './validity.js';

/** Like `sameUser`, but two visitors may differ in anything but their name. */
function samePerson(a: Scope, b: Scope): boolean {
  const [one, other] = [plainUser(a) ?? anonymous, plainUser(b) ?? anonymous];
  return one === other || (one.level !== 'anonymous' && sameUser(one, other));
}

/** What two sessions of one person must have in common to get the same answers. */
function accessOf({ level, authorities, factors = {} }: Authentication = anonymous): string {
  return JSON.stringify([level, authorities.toSorted(), Object.keys(factors).sort()]);
}

function secondUser(): ConfigurationError {
  return new ConfigurationError(
    'A share() or shareReplay() after a check',
    'a second user, or a session with other authorities, who would get what was granted to the first',
    'Share first, and check for each user: source$.pipe(share(), postFilter(rule)). For a ' +
      "service account's feed, write runWith(account, () => feed$).pipe(share()), and do not " +
      'subscribe to that as the account.',
  );
}

/** One subscriber of a share. `connection` is set if it feeds another share in turn. */
interface Member {
  readonly scope: Scope;
  readonly connection: Connection | undefined;
}

/** A share's one subscription to its source, and the subscribers that it serves. */
export class Connection {
  /** Set once its source has a check for the user who made it. */
  servesOneUser = false;
  private readonly scope = currentScope();
  private readonly members = new Map<Subscriber<unknown>, Member>();

  /** Adds a subscriber, as the user in scope. Returns false if it has failed the subscriber. */
  join(subscriber: Subscriber<unknown>): boolean {
    const member = { scope: currentScope(), connection: currentConnection() };
    if (this.servesOneUser) return this.admit(subscriber, member);
    this.members.set(subscriber, member);
    subscriber.add(() => this.members.delete(subscriber));
    return true;
  }

  /**
   * Says that the source has a check for `owner`. If that is not the first subscriber, the source is
   * a named account's feed, and stays open to all.
   */
  checkedFor(owner: Scope): void {
    if (this.servesOneUser || !samePerson(owner, this.scope)) return;
    this.servesOneUser = true;
    for (const [subscriber, member] of this.members) {
      if (member.scope === this.scope) member.connection?.checkedFor(owner);
      else this.admit(subscriber, member);
    }
  }

  private admit(subscriber: Subscriber<unknown>, { scope, connection }: Member): boolean {
    const confirm = (): boolean => {
      const error = this.errorFor(scope);
      if (error !== undefined) subscriber.error(error);
      return error === undefined;
    };
    if (!confirm()) return false;
    connection?.checkedFor(scope);
    // The check ends with the session that it judges, and knows nothing of this one.
    if (scope && scope !== this.scope) {
      const signal = signalOf(scope);
      subscriber.add(watchAuthentication(scope, confirm, true));
      subscriber.add(signal && onAbort(signal, confirm));
    }
    return true;
  }

  /** Why a subscriber may not have the checked elements, if it may not. */
  private errorFor(scope: Scope): unknown {
    if (!samePerson(scope, this.scope)) return secondUser();
    const reason = scope && whyInvalid(scope);
    if (reason !== undefined) return new AccessDeniedError({ status: 401, reason, lapsed: true });
    return accessOf(scope) === accessOf(this.scope) ? signalOf(scope)?.reason : secondUser();
  }
}

/** The connection whose source the running code is part of, if there is one. */
export function currentConnection(): Connection | undefined {
  return ambient().connection as Connection | undefined;
}

/** Calls `fn` as part of exactly this connection's source, or of none. */
export function inConnection<R>(connection: Connection | undefined, fn: () => R): R {
  const now = ambient();
  return now.connection === connection ? fn() : inAmbient({ ...now, connection }, fn);
}
