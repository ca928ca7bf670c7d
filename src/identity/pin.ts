// A pinned subscriber is notified in one saved context, whoever calls it. It stays the same object:
// its methods are replaced.
import type { Subscriber } from 'rxjs';
import { SavedContext } from './saved-context.js';
import { authenticationOf, currentScope, inScope } from './scope.js';

/* eslint-disable @typescript-eslint/unbound-method -- each is called with its subscriber */

const PIN = Symbol.for('stream-authz.pin');

/** One of a subscriber's `next`, `error` and `complete`. */
export type Notify = (this: Subscriber<unknown>, value?: unknown) => void;

/** Making one pins a subscriber that is about to subscribe. */
export class Pin {
  /** Clear it when `subscribe` returns. Until then, a source's values need no change of context. */
  isSubscribing = true;
  /** The subscriber's own methods, which run in whatever context they are called. */
  readonly next: Notify;
  readonly error: Notify;
  readonly complete: Notify;

  constructor(
    subscriber: Subscriber<unknown>,
    readonly context: SavedContext,
  ) {
    const pinned = (method: Notify) => (value?: unknown) => {
      if (this.isSubscribing && context.isCurrent) method.call(subscriber, value);
      else context.run(method, subscriber, value);
    };
    subscriber.next = pinned((this.next = subscriber.next));
    subscriber.error = pinned((this.error = subscriber.error));
    subscriber.complete = pinned((this.complete = subscriber.complete));
    (subscriber as Pinned)[PIN] = this;
  }
}

type Pinned = Subscriber<unknown> & { [PIN]?: Pin };

/**
 * The context of whoever subscribes now. If that is nobody, the program's own values stay the
 * publisher's, as they are in plain RxJS.
 */
export function subscriberContext(): SavedContext {
  return new SavedContext(currentScope() !== undefined);
}

/** A subscriber's pin, if it has one. */
export function pinOf(subscriber: Subscriber<unknown>): Pin | undefined {
  return (subscriber as Pinned)[PIN];
}

/** Makes teardowns, such as those of `finalize`, run in the present context, whoever unsubscribes. */
export function pinTeardown(subscriber: Subscriber<unknown>): void {
  const { unsubscribe } = subscriber;
  const context = subscriberContext();
  // A teardown may call secured code, so it runs without the signal that may have aborted.
  const tearDown = (): void => {
    inScope(authenticationOf(context.scope), () => {
      unsubscribe.call(subscriber);
    });
  };
  subscriber.unsubscribe = () => {
    if (subscriber.closed) unsubscribe.call(subscriber);
    else context.run(tearDown, undefined, undefined);
  };
}
