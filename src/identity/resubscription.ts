// Safety net. RxJS subscribes in the scope of whatever caused the subscription, such as the request
// that emitted a retry's notifier. This file keeps a guarded Observable from taking on that
// identity: it restores the first owner, fails the stream or warns. It misses what
// `SubscriberChain` cannot see. The sound forms are `withAuthentication` and `bindAuthentication`.
import type { Subscriber } from 'rxjs';
import { ConfigurationError } from '../foundation/errors.js';
import { warn } from '../foundation/warn.js';
import { anonymous } from './authentication.js';
import { plainUser, sameUser } from './owner.js';
import { afterRunWith } from './running.js';
import { inScope, authenticationOf } from './scope.js';
import {
  NAMED_USER,
  SUBSCRIBED_AS,
  SubscriberChain,
  type Consumer,
  type Link,
  type Start,
} from './subscriber-chain.js';

function wrongScope(): ConfigurationError {
  return new ConfigurationError(
    'A guarded Observable',
    "a subscription that was started in another user's scope than its subscriber's",
    'Put withAuthentication() after the shared Observable that sets it off, or at the end of ' +
      "a retry's notifier. To run it as that other user, call it inside runWith.",
  );
}

/**
 * Where a stream's owner comes from. `named`: the program said who it is. `settled`: it was taken
 * from the scope, and cannot be changed any more. `open`: it was taken from the scope, but can
 * still be changed.
 */
type OwnerIs = 'named' | 'settled' | 'open';

/** Whether the owner is just whoever was in scope, with or without `runAs` extras. */
function inherits({ scope, owner }: Start, ownerIs: OwnerIs): boolean {
  return ownerIs !== 'named' && (plainUser(owner) ?? anonymous) === (plainUser(scope) ?? anonymous);
}

function warnOnce(consumer: Consumer, error: Error): void {
  if (!consumer.warned) warn(error.message, error);
  consumer.warned = true;
}

/**
 * Warns if a stream inside an Observable from `runWith` or a bound call takes that Observable's
 * subscriber as its owner, and not the user whom the program named.
 */
function warnIfNotNamedUser(start: Start, chain: SubscriberChain, ownerIs: OwnerIs): void {
  const outermost = chain.links.at(-1);
  const named = outermost?.[NAMED_USER];
  if (!named || !inherits(start, ownerIs)) return;
  const owner = start.owner ?? anonymous;
  if (sameUser(owner, named) || !sameUser(owner, outermost[SUBSCRIBED_AS] ?? anonymous)) return;
  const error = new ConfigurationError(
    'A guarded Observable',
    'a subscription as another user than the one that runWith or bindAuthentication named',
    'runWith does not subscribe to the Observable that it returns: call ' +
      'bindAuthentication(fn, user)() instead. After a shared Observable, put withAuthentication().',
  );
  warnOnce(chain.consumer, error);
}

/**
 * Compares a subscription with an earlier one that leads to the same consumer. Returns what
 * `corrected` does.
 */
function compareWith(
  earlier: Start,
  start: Start,
  chain: SubscriberChain,
  ownerIs: OwnerIs,
): Start | Error {
  const { stream, scope, owner } = start;
  const { consumer } = chain;
  if (scope === earlier.scope) {
    if (stream !== earlier.stream) (consumer.known ??= new WeakSet()).add(stream);
    return start;
  }
  const replaces = chain.replacesEarlier;
  // A named owner is right in any scope. Only the operators after the stream could run as the wrong
  // user.
  const named = !inherits(start, ownerIs) || (stream === earlier.stream && owner === earlier.owner);
  if (named) return replaces ? { ...start, scope: earlier.scope } : start;

  const again = stream === earlier.stream || consumer.known?.has(stream) === true;
  const otherUser = scope !== undefined && !(earlier.scope && sameUser(scope, earlier.scope));
  if (!replaces && !again) {
    // This is only a warning: on a stream of requests, each inner stream rightly runs as the user
    // who emitted.
    if (otherUser) warnOnce(consumer, wrongScope());
    return start;
  }
  // It is too late to change the owner of a `runAs`, or of a stream that an async method resolved
  // to.
  if (ownerIs !== 'open' || owner !== scope) {
    return authenticationOf(scope) === authenticationOf(earlier.scope) ? start : wrongScope();
  }
  // Unless this is surely a restart, it may be the other user's own request, which must not get the
  // first user's elements.
  if (otherUser && !(replaces && again)) return wrongScope();
  return { stream, scope: earlier.scope, owner: earlier.scope };
}

/**
 * Returns `start` if it is right, a copy with the right scope and owner, or an error if it has
 * another user's identity and cannot be corrected.
 */
function corrected(start: Start, chain: SubscriberChain, ownerIs: OwnerIs): Start | Error {
  const { scope } = start;
  const { earlier, guard, consumer } = chain;
  // In `concat(annsStream, bobsStream)`, the end of Ann's stream starts Bob's in Ann's scope,
  // although nobody subscribed as Ann.
  if (scope && consumer.defaultScopes?.has(scope) && !inherits(start, ownerIs)) {
    return start.owner && sameUser(start.owner, scope) ? start : { ...start, scope: undefined };
  }
  if (chain.isExpected(scope)) return start;
  const result = earlier ? compareWith(earlier, start, chain, ownerIs) : start;
  // Inside a guard's source, a stream with no named owner must run as that guard's owner.
  const inherited = result === start && inherits(start, ownerIs) ? scope : undefined;
  if (!inherited || !guard?.owner) return result;
  const allowed = [guard.owner, chain.links.at(-1)?.[NAMED_USER]];
  return allowed.some((user) => user && sameUser(inherited, user)) ? result : wrongScope();
}

/**
 * Calls `go` with the start, corrected if necessary. If it cannot be corrected, fails the
 * subscriber instead.
 */
export function checkSubscription(
  subscriber: Subscriber<unknown>,
  start: Start,
  ownerIs: OwnerIs,
  go: (start: Start, chain: SubscriberChain) => void,
): void {
  const chain = new SubscriberChain(subscriber);
  const { consumer } = chain;
  const result = corrected(start, chain, ownerIs);
  const proceed = (checked: Start): void => {
    warnIfNotNamedUser(checked, chain, ownerIs);
    chain.record(checked);
    go(checked, chain);
  };
  if (result === start) {
    proceed(start);
    return;
  }
  afterRunWith((returned) => {
    if (subscriber.closed) return;
    // In `runWith(bob, () => stream.subscribe())` the change of user is intended.
    if (chain.links.includes(returned as Link)) proceed(start);
    else if (result instanceof Error) {
      // Warn as well, because a `retry` would hide the error.
      warnOnce(consumer, result);
      inScope(
        chain.guard?.owner ?? chain.earlier?.scope,
        subscriber.error.bind(subscriber),
        result,
      );
    } else proceed(result);
  });
}
