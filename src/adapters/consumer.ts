import type { Subscriber } from 'rxjs';
import type { Call } from '../engine/call.js';
import { ConfigurationError } from '../foundation/errors.js';
import { processWide } from '../foundation/process-wide.js';
import { warn } from '../foundation/warn.js';
import { sameUser } from '../identity/owner.js';
import { afterRunWith } from '../identity/run-with.js';
import { inScope, withoutSignal, type Scope } from '../identity/scope.js';

// RxJS subscribes again in the scope of whatever caused it to, such as the request that emitted a
// retry's notifier. But each subscription still leads to the same last subscriber, which tells whose
// it is. The fields that show this are not public; if they went, no start would be second-guessed.
interface Link {
  readonly closed?: boolean;
  readonly destination?: Link | null;
  readonly _finalizers?: readonly Link[] | null;
  readonly _teardowns?: readonly Link[] | null;
  readonly [FEEDS]?: Feed;
}

/** Marks the subscriber by which a guard reads its source. */
export const FEEDS = Symbol.for('stream-authz.feeds');

/** The guard at the end of a chain. */
export interface Feed {
  readonly owner: Scope;
  /** Whether it is still subscribing, in which case only the source itself can change the scope. */
  readonly opening: boolean;
}

/** One subscription to a guarded Observable. */
export interface Start {
  readonly stream: object;
  /** Who was in scope. */
  readonly scope: Scope;
  readonly call: Call;
}

function isSubscriber(link: Link | null | undefined): link is Link {
  return link !== null && typeof link === 'object' && 'isStopped' in link;
}

function chainOf(subscriber: object): Link[] {
  const chain: Link[] = [];
  for (
    let link: Link | null | undefined = subscriber;
    isSubscriber(link);
    link = link.destination
  ) {
    chain.push(link);
  }
  return chain;
}

function feedOf(chain: readonly Link[]): Feed | undefined {
  return chain.at(-1)?.[FEEDS];
}

/** What is known of the last subscriber of a chain, from the first guard that fed it. */
export class Consumer {
  /** Later streams that were started as the first was, and scopes that our own guards deliver in. */
  private known: WeakSet<object> | undefined;
  private warned = false;

  constructor(
    private readonly first: Start,
    private readonly firstChain: readonly Link[],
  ) {}

  /** Says that a guard delivers in this scope, so a start in it is no leak. */
  expect(scope: Scope): void {
    if (scope) (this.known ??= new WeakSet()).add(scope);
  }

  /** The start as it should have been, or why it cannot go on. */
  judge(start: Start, chain: readonly Link[]): Start | ConfigurationError {
    const { scope, call, stream } = start;
    const { first } = this;
    const feed = feedOf(chain);
    if (feed?.opening === true || (scope && this.known?.has(scope))) return this.note(start);
    const inherits = call.owner === scope;
    const again = stream === first.stream || this.known?.has(stream) === true;

    if (withoutSignal(scope) !== withoutSignal(first.scope)) {
      const replaces = this.replacesFirst(chain);
      if (!inherits) return replaces ? { ...start, scope: first.scope } : start;
      const other = scope !== undefined && !(first.scope && sameUser(scope, first.scope));
      if (replaces || again) {
        // A secured function was called as the wrong user already. And beside a `mergeMap`, the
        // publisher may be the one who asks, who must not get the first user's view either.
        if (call.method !== undefined || (other && !(replaces && again))) return leaked();
        return { stream, scope: first.scope, call: { ...call, owner: first.scope } };
      }
      if (other && !feed?.owner) this.warn(leaked());
    }
    if (inherits && scope && feed?.owner && !sameUser(scope, feed.owner)) return leaked();
    return this.note(start);
  }

  /** Says it once: a `retry` would swallow the error. */
  warn(error: Error): void {
    if (!this.warned) warn(error.message, error);
    this.warned = true;
  }

  /** Whose scope its errors belong in. */
  scopeFor(chain: readonly Link[]): Scope {
    return feedOf(chain)?.owner ?? this.first.scope;
  }

  private note(start: Start): Start {
    const { first } = this;
    if (start.stream !== first.stream && start.scope === first.scope) {
      (this.known ??= new WeakSet()).add(start.stream);
    }
    return start;
  }

  /** Whether the chain joins the first one where nothing else is subscribed, as after a `retry`. */
  private replacesFirst(chain: readonly Link[]): boolean {
    const index = chain.findIndex((link) => this.firstChain.includes(link));
    const fork = chain[index];
    if (!fork || !('_finalizers' in fork || '_teardowns' in fork)) return false;
    return !(fork._finalizers ?? fork._teardowns ?? []).some(
      (other) => isSubscriber(other) && !chain.includes(other),
    );
  }
}

function leaked(): ConfigurationError {
  return new ConfigurationError(
    'A guarded Observable',
    "a subscription that was started in another user's scope than its subscriber's",
    'Put withAuthentication() after the shared Observable that sets it off, or at the end of ' +
      "a retry's notifier. To run it as that other user, call it inside runWith.",
  );
}

const consumers = processWide('consumers', () => new WeakMap<object, Consumer>());

/** Calls `go`, unless the subscription has taken on an identity that is not its subscriber's. */
export function vetStart(
  subscriber: Subscriber<unknown>,
  start: Start,
  go: (start: Start, consumer: Consumer) => void,
): void {
  const chain = chainOf(subscriber);
  const last = chain.at(-1) ?? subscriber;
  const consumer = consumers.get(last) ?? new Consumer(start, chain);
  consumers.set(last, consumer);
  const verdict = consumer.judge(start, chain);
  if (verdict === start) {
    go(start, consumer);
    return;
  }
  afterRunWith((result) => {
    if (subscriber.closed) return;
    // A `runWith` that returns this very subscription was written in order to make it.
    if (chain.includes(result as Link)) go(start, consumer);
    else if (verdict instanceof Error) {
      consumer.warn(verdict);
      inScope(consumer.scopeFor(chain), subscriber.error.bind(subscriber), verdict);
    } else go(verdict, consumer);
  });
}
