import type { Subscriber } from 'rxjs';
import type { Call } from '../evaluation/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { processWide } from '../foundation/process-wide.js';
import { warn } from '../foundation/warn.js';
import { anonymous } from '../identity/authentication.js';
import { sameUser, withoutExtras } from '../identity/owner.js';
import { afterRunWith } from '../identity/run-with.js';
import { inScope, withoutSignal, type Scope } from '../identity/scope.js';
import { chainOf, feedOf, isSetOffByValue, type Link } from './subscriber-chain.js';

// RxJS subscribes again in the scope of whatever caused it to, such as the request that emitted a
// retry's notifier. But the new subscription joins the chain of the old one, which tells whose it is.

/** One subscription to a guarded Observable. */
export interface Start {
  readonly stream: object;
  /** Who was in scope. */
  readonly scope: Scope;
  readonly call: Call;
}

/** What the chains that lead to one last subscriber have in common. */
interface Consumer {
  /** Streams that it has had before, and scopes that our own guards deliver to it in. */
  known?: WeakSet<object>;
  warned?: boolean;
}

/** For each subscriber, the first start whose chain went through it. */
const starts = processWide(
  'starts',
  () => new WeakMap<Link, { start: Start; consumer: Consumer }>(),
);

function leaked(): ConfigurationError {
  return new ConfigurationError(
    'A guarded Observable',
    "a subscription that was started in another user's scope than its subscriber's",
    'Put withAuthentication() after the shared Observable that sets it off, or at the end of ' +
      "a retry's notifier. To run it as that other user, call it inside runWith.",
  );
}

/** Whether the owner is just whoever was in scope, with or without `runAs` extras. */
function inherits({ scope, call }: Start): boolean {
  const plain = (each: Scope): Scope => withoutSignal(withoutExtras(each)) ?? anonymous;
  return plain(call.owner) === plain(scope);
}

function warnOnce(consumer: Consumer, error: Error): void {
  if (!consumer.warned) warn(error.message, error);
  consumer.warned = true;
}

/** Compares a start with the `earlier` one that it joins through the `fresh` links. */
function afterEarlier(
  start: Start,
  earlier: Start,
  fresh: Link[],
  consumer: Consumer,
): Start | Error {
  const { stream, scope, call } = start;
  if (scope === earlier.scope) {
    if (stream !== earlier.stream) (consumer.known ??= new WeakSet()).add(stream);
    return start;
  }
  const replaces = !fresh.some(isSetOffByValue);
  // Its owner was named. Only what comes after it would run as the wrong user.
  const named =
    !inherits(start) || (stream === earlier.stream && call.owner === earlier.call.owner);
  if (named) return replaces ? { ...start, scope: earlier.scope } : start;

  const again = stream === earlier.stream || consumer.known?.has(stream) === true;
  const otherUser = scope !== undefined && !(earlier.scope && sameUser(scope, earlier.scope));
  if (!replaces && !again) {
    // On a bus of requests, the publisher is the one who asks.
    if (otherUser) warnOnce(consumer, leaked());
    return start;
  }
  // The owner of a call's promised stream, or of a `runAs`, has been settled already.
  if ((call.method !== undefined && !call.repeatAs) || call.owner !== scope) {
    return withoutSignal(scope) === withoutSignal(earlier.scope) ? start : leaked();
  }
  // Unless this is surely a restart, the other user may be asking, and must not get the first's view.
  if (otherUser && !(replaces && again)) return leaked();
  return { stream, scope: earlier.scope, call: { ...call, owner: earlier.scope } };
}

/**
 * Calls `go` with the start as it should have been, unless it has taken on an identity that is not its
 * subscriber's. `go` says at once, through `deliversIn`, in which scope its notifications will run.
 */
export function vetStart(
  subscriber: Subscriber<unknown>,
  start: Start,
  go: (start: Start, deliversIn: (scope: Scope) => void) => void,
): void {
  const { scope } = start;
  const chain = chainOf(subscriber);
  const feed = feedOf(chain);
  const fork = chain.findIndex((link) => starts.has(link));
  const fresh = fork < 0 ? chain : chain.slice(0, fork);
  const { start: earlier, consumer = {} } = starts.get(chain[fork] ?? {}) ?? {};

  let verdict: Start | Error = start;
  if (feed?.opening !== true && !(scope && consumer.known?.has(scope))) {
    if (earlier) verdict = afterEarlier(start, earlier, fresh, consumer);
    // Inside a guard's source, everything that was not meant otherwise runs as that guard's owner.
    const inherited = verdict === start && inherits(start) ? scope : undefined;
    if (inherited && feed?.owner && !sameUser(inherited, feed.owner)) verdict = leaked();
  }

  const proceed = (vetted: Start): void => {
    const record = { start: vetted, consumer };
    for (const link of fresh) starts.set(link, record);
    go(vetted, (audience) => {
      if (audience && audience !== vetted.scope) (consumer.known ??= new WeakSet()).add(audience);
    });
  };
  if (verdict === start) {
    proceed(start);
    return;
  }
  afterRunWith((result) => {
    if (subscriber.closed) return;
    // A `runWith` that returns this very subscription was written in order to make it.
    if (chain.includes(result as Link)) proceed(start);
    else if (verdict instanceof Error) {
      // A `retry` would swallow the error.
      warnOnce(consumer, verdict);
      inScope(feed?.owner ?? earlier?.scope, subscriber.error.bind(subscriber), verdict);
    } else proceed(verdict);
  });
}
