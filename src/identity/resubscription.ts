// Safety net. RxJS subscribes in the scope of whatever caused it to, such as the request that emitted a
// retry's notifier. This keeps a guarded Observable from taking on that identity: it restores the first
// owner, refuses or warns. It sees only as far as the chain of subscribers does. The sound forms are
// `withAuthentication` and `bindAuthentication`.
import type { Subscriber } from 'rxjs';
import { ConfigurationError } from '../foundation/errors.js';
import { warn } from '../foundation/warn.js';
import { anonymous } from './authentication.js';
import { plainUser, sameUser } from './owner.js';
import { afterRunWith } from './running.js';
import { inScope, authenticationOf } from './scope.js';
import {
  NAMED_USER,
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
 * Where a stream's owner comes from. `named`: the program said who. `settled`: it was taken from the scope,
 * and cannot be changed any more. `open`: the same, but the stream can still be given another owner.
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

/** Compares a start with the earlier one whose chain it joins. */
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
  // Its owner was named. Only what comes after it would run as the wrong user.
  const named = !inherits(start, ownerIs) || (stream === earlier.stream && owner === earlier.owner);
  if (named) return replaces ? { ...start, scope: earlier.scope } : start;

  const again = stream === earlier.stream || consumer.known?.has(stream) === true;
  const otherUser = scope !== undefined && !(earlier.scope && sameUser(scope, earlier.scope));
  if (!replaces && !again) {
    // On a bus of requests, the publisher is the one who asks.
    if (otherUser) warnOnce(consumer, wrongScope());
    return start;
  }
  // The owner of a call's promised stream, or of a `runAs`, has been settled already.
  if (ownerIs !== 'open' || owner !== scope) {
    return authenticationOf(scope) === authenticationOf(earlier.scope) ? start : wrongScope();
  }
  // Unless this is surely a restart, the other user may be asking, and must not get the first's view.
  if (otherUser && !(replaces && again)) return wrongScope();
  return { stream, scope: earlier.scope, owner: earlier.scope };
}

/** The start as it should have been, or the error if it has an identity that is not its subscriber's. */
function corrected(start: Start, chain: SubscriberChain, ownerIs: OwnerIs): Start | Error {
  const { scope } = start;
  const { earlier, feed, consumer } = chain;
  // As in `concat(annsStream, bobsStream)`: Ann's ending starts Bob's, but nobody subscribed as Ann.
  if (scope && consumer.defaultScopes?.has(scope) && !inherits(start, ownerIs)) {
    return start.owner && sameUser(start.owner, scope) ? start : { ...start, scope: undefined };
  }
  if (chain.isExpected(scope)) return start;
  const result = earlier ? compareWith(earlier, start, chain, ownerIs) : start;
  // Inside a guard's source, everything that was not meant otherwise runs as that guard's owner.
  const inherited = result === start && inherits(start, ownerIs) ? scope : undefined;
  if (!inherited || !feed?.owner) return result;
  const allowed = [feed.owner, chain.links.at(-1)?.[NAMED_USER]];
  return allowed.some((user) => user && sameUser(inherited, user)) ? result : wrongScope();
}

/** Calls `go` with the start as it should have been, or else fails the subscriber. */
export function vetStart(
  subscriber: Subscriber<unknown>,
  start: Start,
  ownerIs: OwnerIs,
  go: (start: Start, chain: SubscriberChain) => void,
): void {
  const chain = new SubscriberChain(subscriber);
  const { consumer } = chain;
  const result = corrected(start, chain, ownerIs);
  const proceed = (vetted: Start): void => {
    chain.record(vetted);
    go(vetted, chain);
  };
  if (result === start) {
    proceed(start);
    return;
  }
  afterRunWith((returned) => {
    if (subscriber.closed) return;
    // A `runWith` that returns this very subscription was written in order to make it.
    if (chain.links.includes(returned as Link)) proceed(start);
    else if (result instanceof Error) {
      // A `retry` would swallow the error.
      warnOnce(consumer, result);
      inScope(chain.feed?.owner ?? chain.earlier?.scope, subscriber.error.bind(subscriber), result);
    } else proceed(result);
  });
}
