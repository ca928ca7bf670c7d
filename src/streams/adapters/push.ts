import { Observable, Subscriber } from 'rxjs';
import { COMPLETED, type Adapter, type Ending } from '../../core/adapter.js';
import type { Call } from '../../core/call.js';
import { attempt } from '../../foundation/warn.js';
import { refuseOtherCopies } from '../../identity/other-copies.js';
import { signalFor, withoutExtras } from '../../identity/owner.js';
import { PIN, pinOf, type Notify, type Pin } from '../../identity/pin.js';
import type { SavedContext } from '../../identity/saved-context.js';
import { currentScope, inScope, type Scope } from '../../identity/scope.js';
import { currentConnection } from '../../identity/shares.js';
import { wrapSubscribe } from '../../identity/subscriptions.js';
import type { Check } from '../checks.js';
import { GUARDS, type Marked } from '../fan-out/interest.js';
import { Opening } from '../opening.js';
import { cannotRestart, RestartWatch } from '../sources/restart.js';
import { StreamGuard } from '../stream-guard.js';

/**
 * Passes a source's notifications to a guard. As a `Subscriber`, it can stop a synchronous source
 * before `subscribe` returns. It pins itself, since an element that can only wait needs no context.
 */
class SourceSubscriber extends Subscriber<unknown> {
  isSubscribing = true;
  restart: RestartWatch | undefined = undefined;
  private readonly context: SavedContext;

  constructor(
    private readonly guard: StreamGuard,
    private readonly consumer: Marked,
  ) {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS 7 has no other way to do so
    super();
    this.context = guard.evaluation.saveContext();
  }

  get [PIN](): Pin {
    // eslint-disable-next-line @typescript-eslint/unbound-method -- called with this subscriber
    const { context, push, error, complete } = this;
    return { context, next: push, error, complete };
  }

  get [GUARDS](): StreamGuard[] {
    return [this.guard, ...(this.consumer[GUARDS] ?? [])];
  }

  private get isInContext(): boolean {
    return this.isSubscribing && this.context.isCurrent;
  }

  override next(value: unknown): void {
    if (this.closed) return;
    if (this.guard.evaluation.full) this.guard.pushUnasked(value);
    else if (this.isInContext && !this.restart) this.guard.push(value);
    // eslint-disable-next-line @typescript-eslint/unbound-method -- called with this subscriber
    else this.context.run(this.push, this, value);
  }

  override error(error: unknown): void {
    this.end({ failed: true, error });
  }

  override complete(): void {
    if (this.restart?.seemsUsedUp) this.error(cannotRestart());
    else this.end(COMPLETED);
  }

  stop(): void {
    attempt("The source's teardown", () => {
      this.unsubscribe();
    });
  }

  private push(value: unknown): void {
    if (this.closed) return;
    if (this.restart?.gotElement() === false) this.restart = undefined;
    this.guard.push(value);
  }

  private end(ending: Ending): void {
    if (this.closed) return;
    const finish = (): void => {
      this.guard.sourceEnded(ending);
      this.stop();
    };
    if (this.isInContext) finish();
    else this.context.run(finish, undefined, undefined);
  }
}

type Notifications = Pick<Pin, 'next' | 'error' | 'complete'>;

/** Methods that notify a subscriber as `scope` in spite of its pin, for `withAuthentication`. */
function notifiedAs(scope: Scope, subscriber: Subscriber<unknown>, own: Pin): Notifications {
  const inUsersScope = (method: Notify) => (value?: unknown) => {
    inScope(scope, method.bind(subscriber), value);
  };
  return {
    next: inUsersScope(own.next),
    error: inUsersScope(own.error),
    complete: inUsersScope(own.complete),
  };
}

/** The methods by which a guard, which runs as the owner, notifies its subscriber. */
function notificationsOf(
  subscriber: Subscriber<unknown>,
  check: Check,
  owner: Scope,
): Notifications {
  // `subscribe` has pinned it, as it does every subscriber of a producer.
  const own = pinOf(subscriber) as Pin;
  const subscribedAs = own.context.scope;
  if (check.role === 'scope' && withoutExtras(owner) !== withoutExtras(subscribedAs))
    return notifiedAs(withoutExtras(owner), subscriber, own);
  if (owner !== subscribedAs) return subscriber;
  // Elements are delivered in the right context already. The end may come from anywhere.
  // eslint-disable-next-line @typescript-eslint/unbound-method -- called with the subscriber
  return { next: own.next, error: subscriber.error, complete: subscriber.complete };
}

/** Joins a guard to one subscription. */
class PushAdapter implements Adapter {
  readonly ready = true;
  readonly paused = false;
  readonly guard: StreamGuard;
  private sourceSubscriber: SourceSubscriber | undefined;
  private opened = false;
  private readonly notifications: Notifications;

  constructor(
    private readonly source: Observable<unknown>,
    private readonly subscriber: Subscriber<unknown>,
    check: Check,
    call: Call,
  ) {
    this.notifications = notificationsOf(subscriber, check, call.owner);
    this.guard = new StreamGuard(check, call, this);
  }

  openSource(): void {
    const sourceSubscriber = (this.sourceSubscriber = new SourceSubscriber(
      this.guard,
      this.subscriber,
    ));
    if (this.opened) sourceSubscriber.restart = new RestartWatch();
    this.opened = true;
    try {
      this.source.subscribe(sourceSubscriber);
    } catch (error) {
      sourceSubscriber.error(error);
    }
    sourceSubscriber.isSubscribing = false;
    sourceSubscriber.restart?.subscribed();
  }

  closeSource(): void {
    // Unset first: the source's teardown may trigger a recheck, which starts the source again.
    const { sourceSubscriber } = this;
    this.sourceSubscriber = undefined;
    sourceSubscriber?.stop();
  }

  guardIsIdle(): void {
    // A push source is never asked for more.
  }

  deliver(value: unknown): void {
    this.notifications.next.call(this.subscriber, value);
  }

  end(ending: Ending): void {
    const { notifications, subscriber } = this;
    attempt("A subscriber's teardown", () => {
      if (ending.failed) notifications.error.call(subscriber, ending.error);
      else notifications.complete.call(subscriber);
    });
  }
}

/** Guards an Observable. `callFor` names the owner, given who started the subscription. */
export function guardObservable<T>(
  source: Observable<unknown>,
  check: Check,
  callFor: (started: Scope) => Call,
): Observable<T> {
  wrapSubscribe(source);
  return new Observable<T>((subscriber) => {
    refuseOtherCopies(subscriber);
    const scope = currentScope();
    const call = callFor(scope);
    Opening.checkStarted(check);
    const { guard } = new PushAdapter(source, subscriber, check, call);
    // Before the start, or `take` could not stop a synchronous source.
    subscriber.add(() => {
      guard.close();
    });
    // A shared stream of nobody's must outlive the request that happened to start it.
    const signal = !call.owner && currentConnection() ? undefined : signalFor(call.owner, scope);
    inScope(call.owner, () => {
      guard.start([signal]);
    });
  });
}
