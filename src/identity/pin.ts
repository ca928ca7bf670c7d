// A pinned subscriber is notified in one saved context, whoever calls it. It stays the same object:
// its methods are replaced.
import type { Subscriber } from 'rxjs';
import { SavedContext } from './saved-context.js';
import { authenticationOf, currentScope, inScope } from './scope.js';

/* eslint-disable @typescript-eslint/unbound-method -- each is called with its subscriber */

/** Where a pinned subscriber has its `Pin`. */
export const PIN = Symbol.for('stream-authz.pin');

/** One of a subscriber's `next`, `error` and `complete`. */
export type Notify = (this: Subscriber<unknown>, value?: unknown) => void;

/** A subscriber's context, and its own methods, which run in whatever context they are called. */
export interface Pin {
  readonly context: SavedContext;
  readonly next: Notify;
  readonly error: Notify;
  readonly complete: Notify;
}

type Pinned = Subscriber<unknown> & { [PIN]: NewPin };

function pinnedError(this: Pinned, error: unknown): void {
  this[PIN].notify(this, this[PIN].error, error);
}

function pinnedComplete(this: Pinned): void {
  this[PIN].notify(this, this[PIN].complete, undefined);
}

/** Making one pins a subscriber that is about to subscribe, to the present context. */
export class NewPin implements Pin {
  /** Clear it when `subscribe` returns. Until then, a source's values need no change of context. */
  isSubscribing = true;
  readonly context = subscriberContext();
  readonly next: Notify;
  readonly error: Notify;
  readonly complete: Notify;

  constructor(subscriber: Subscriber<unknown>) {
    const { next } = subscriber;
    this.next = next;
    this.error = subscriber.error;
    this.complete = subscriber.complete;
    subscriber.next = this.notify.bind(this, subscriber, next);
    subscriber.error = pinnedError;
    subscriber.complete = pinnedComplete;
    (subscriber as Pinned)[PIN] = this;
  }

  notify(subscriber: Subscriber<unknown>, method: Notify, value: unknown): void {
    if (this.isSubscribing && this.context.isCurrent) method.call(subscriber, value);
    else this.context.run(method, subscriber, value);
  }
}

/**
 * The context of whoever subscribes now. If that is nobody, the program's own values stay the
 * publisher's, as they are in plain RxJS.
 */
export function subscriberContext(): SavedContext {
  return new SavedContext(currentScope() !== undefined);
}

/** A subscriber's pin, if it has one. */
export function pinOf(subscriber: Subscriber<unknown>): Pin | undefined {
  return (subscriber as Partial<Pinned>)[PIN];
}

/** Makes teardowns, such as those of `finalize`, run in the present context, whoever unsubscribes. */
export function pinTeardown(subscriber: Subscriber<unknown>): void {
  const { unsubscribe } = subscriber;
  const context = pinOf(subscriber)?.context ?? subscriberContext();
  subscriber.unsubscribe = () => {
    if (subscriber.closed) unsubscribe.call(subscriber);
    else context.run(tearDown, subscriber, unsubscribe);
  };
}

/** A teardown may call secured code, so it runs without the signal that may have aborted. */
function tearDown(this: Subscriber<unknown>, unsubscribe: () => void): void {
  inScope(authenticationOf(currentScope()), unsubscribe.bind(this));
}
