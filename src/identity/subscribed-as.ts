import { Observable, Subscriber } from 'rxjs';
import { inOpening, currentOpening } from '../foundation/starters.js';
import { internalsOf } from './authentication.js';
import { sameUser, signalFor } from './owner.js';
import { pinTeardown } from './pin.js';
import { SavedContext } from './saved-context.js';
import { currentScope, inScope, scopeOf, signalOf, type Scope } from './scope.js';
import { currentConnection, inConnection } from './shares.js';
import { wrapSubscribe } from './subscriptions.js';

/** `owner`, whose streams also end with the subscriber's signal if that is the same user's. */
function withSubscribersSignal(owner: Scope, subscriber: Scope): Scope {
  const [own, other] = [signalOf(owner), signalFor(owner, subscriber)];
  if (!owner || !other || other === own) return owner;
  const { user = owner, group } = internalsOf(owner);
  return scopeOf(user, own ? AbortSignal.any([own, other]) : other, group);
}

/** An Observable that subscribes to `source` as this user, whoever subscribes to it. */
export function subscribedAs<T>(user: Scope, source: Observable<T>): Observable<T> {
  wrapSubscribe(source);
  const whereMade = new SavedContext();
  return new Observable((subscriber) => {
    const [scope, connection, opening] = [currentScope(), currentConnection(), currentOpening()];
    const subscribe = (): void => {
      inScope(withSubscribersSignal(user, scope), () => {
        // `subscriber` is pinned to its own user, so `source` and its teardowns need another.
        // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS 7 has no other way to do so
        const inner = new Subscriber(subscriber);
        pinTeardown(inner);
        source.subscribe(inner);
      });
    };
    if (user && scope && sameUser(user, scope)) subscribe();
    else {
      // The program's own values, such as a tenant, belong with this user and not the subscriber.
      // The share or the response that subscribes is still the subscriber's.
      const carryOver = (): void => {
        inConnection(connection, () => {
          inOpening(opening, subscribe);
        });
      };
      whereMade.run(carryOver, undefined, undefined);
    }
  });
}
