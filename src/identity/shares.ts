// `share()` subscribes to its source once, as its first subscriber, and hands the elements to all.
// If a check in that source judges the first subscriber, no other user may have them.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Subscriber } from 'rxjs';
import { ConfigurationError } from '../foundation/errors.js';
import { processWide } from '../foundation/process-wide.js';
import { anonymous } from './authentication.js';
import { plainUser, sameUser } from './owner.js';
import { currentScope, type Scope } from './scope.js';

/** Like `sameUser`, but two visitors may differ in anything but their name. */
function samePerson(a: Scope, b: Scope): boolean {
  const [one, other] = [plainUser(a) ?? anonymous, plainUser(b) ?? anonymous];
  return one === other || (one.level !== 'anonymous' && sameUser(one, other));
}

function refuse(subscriber: Subscriber<unknown>): void {
  subscriber.error(
    new ConfigurationError(
      'A share() or shareReplay() after a check',
      'a second user, who would get what was granted to the first',
      'Share first, and check for each user: source$.pipe(share(), postFilter(rule)). For a ' +
        "service account's feed, name the account: runWith(account, () => feed$).pipe(share()).",
    ),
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

  /** Says that the source has a check for `owner`. One for another user, named, changes nothing. */
  checkedFor(owner: Scope): void {
    if (this.servesOneUser || !samePerson(owner, this.scope)) return;
    this.servesOneUser = true;
    for (const [subscriber, member] of this.members) this.admit(subscriber, member);
  }

  private admit(subscriber: Subscriber<unknown>, { scope, connection }: Member): boolean {
    const isAdmitted = samePerson(scope, this.scope);
    if (isAdmitted) connection?.checkedFor(scope);
    else refuse(subscriber);
    return isAdmitted;
  }
}

const storage = processWide('connections', () => new AsyncLocalStorage<Connection | undefined>());

/** The connection whose source the running code is part of, if there is one. */
export function currentConnection(): Connection | undefined {
  return storage.getStore();
}

/** Calls `fn` as part of exactly this connection's source, or of none. */
export function inConnection<R>(connection: Connection | undefined, fn: () => R): R {
  return storage.getStore() === connection ? fn() : storage.run(connection, fn);
}
