import { StreamGuard } from '../stream-guard.js';
import { Observable, Subscriber } from 'rxjs';
import type { Call } from '../../core/call.js';
import { COMPLETED, type Adapter, type Ending } from '../../core/adapter.js';
import type { Check } from '../checks.js';
import { Opening } from '../opening.js';
import { attempt } from '../../foundation/warn.js';
import { sameUser, signalFor, withoutExtras } from '../../identity/owner.js';
import { currentScope, enterScope, inScope, type Scope } from '../../identity/scope.js';
import { subscribingWithin } from '../../identity/scoped-observable.js';
import { READING_GUARD, type ReadingGuard } from '../../identity/subscriber-chain.js';
import { RestartWatch } from '../sources/used-up.js';
import { checkSubscription } from '../../identity/resubscription.js';

/**
 * Passes a source's notifications to a guard, as the owner. As a `Subscriber`, it can stop a
 * synchronous source before `subscribe` returns.
 */
class SourceSubscriber extends Subscriber<unknown> implements ReadingGuard {
  isSubscribing = true;
  private othersEmit = false;
  restart: RestartWatch | undefined = undefined;
  private readonly push: (value: unknown) => void;

  constructor(
    private readonly guard: StreamGuard,
    readonly owner: Scope,
  ) {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS 7 has no other way to do so
    super();
    this.push = guard.push.bind(guard);
  }

  get [READING_GUARD](): ReadingGuard {
    return this;
  }

  override next(value: unknown): void {
    if (this.closed) return;
    this.restart = undefined;
    if (this.guard.evaluation.full) this.guard.pushUnasked(value);
    // Looking the scope up is the slowest part of this, and is skipped once someone else has
    // emitted.
    else if (this.othersEmit) enterScope(this.owner, this.push, value);
    else if (currentScope() === this.owner) this.guard.push(value);
    else {
      this.othersEmit = true;
      this.next(value);
    }
  }

  override error(error: unknown): void {
    this.end({ failed: true, error });
  }

  override complete(): void {
    if (!this.closed) this.restart?.completed();
    this.end(COMPLETED);
  }

  stop(): void {
    attempt("The source's teardown", () => {
      this.unsubscribe();
    });
  }

  private end(ending: Ending): void {
    if (this.closed) return;
    inScope(this.owner, () => {
      this.guard.sourceEnded(ending);
      this.stop();
    });
  }
}

/**
 * Who a guarded Observable's subscriber is notified as: whoever subscribed, or else the owner.
 * Never the publisher.
 */
function audienceOf(check: Check, owner: Scope, subscribedAs: Scope): Scope {
  const plainOwner = withoutExtras(owner);
  const imposes = check.role === 'scope' && withoutExtras(subscribedAs) !== plainOwner;
  if (imposes || !subscribedAs) return plainOwner;
  // Operators that were written inside `runWith(owner, ...)` are the owner's, whoever subscribes.
  return owner && subscribingWithin(owner) && !sameUser(owner, subscribedAs)
    ? plainOwner
    : subscribedAs;
}

/** Joins a guard to one subscription. */
class PushAdapter implements Adapter {
  readonly ready = true;
  readonly paused = false;
  readonly guard: StreamGuard;
  private sourceSubscriber: SourceSubscriber | undefined;
  private opened = false;
  private readonly owner: Scope;
  private readonly next: (value: unknown) => void;

  constructor(
    private readonly source: Observable<unknown>,
    private readonly subscriber: Subscriber<unknown>,
    private readonly audience: Scope,
    check: Check,
    call: Call,
  ) {
    this.owner = call.owner;
    this.next = subscriber.next.bind(subscriber);
    this.guard = new StreamGuard(check, call, this);
  }

  openSource(): void {
    const sourceSubscriber = (this.sourceSubscriber = new SourceSubscriber(this.guard, this.owner));
    if (this.opened) sourceSubscriber.restart = new RestartWatch();
    this.opened = true;
    try {
      this.source.subscribe(sourceSubscriber);
    } catch (error) {
      sourceSubscriber.error(error);
    }
    sourceSubscriber.isSubscribing = false;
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
    if (this.audience === this.owner) this.subscriber.next(value);
    else inScope(this.audience, this.next, value);
  }

  end(ending: Ending): void {
    const { subscriber } = this;
    attempt("A subscriber's teardown", () => {
      inScope(this.audience, () => {
        if (ending.failed) subscriber.error(ending.error);
        else subscriber.complete();
      });
    });
  }
}

/** Guards an Observable. `callFor` names the owner, given who started the subscription. */
export function guardObservable<T>(
  source: Observable<unknown>,
  check: Check,
  callFor: (started: Scope) => Call,
): Observable<T> {
  const guarded: Observable<T> = new Observable<T>((subscriber) => {
    const inherited = currentScope();
    const planned = callFor(inherited);
    const start = { stream: guarded, scope: inherited, owner: planned.owner };
    const ownerIs = planned.method === undefined || planned.repeatAs ? 'open' : 'settled';
    checkSubscription(subscriber, start, ownerIs, ({ owner, scope }, chain) => {
      if (planned.repeatAs && owner !== planned.owner) {
        // The guards beneath this one have the wrong owner too.
        const repeated = planned.repeatAs(owner) as Observable<T>;
        inScope(scope, () => repeated.subscribe(subscriber));
        return;
      }
      const call = owner === planned.owner ? planned : { ...planned, owner };
      const audience = audienceOf(check, call.owner, scope);
      if (audience !== scope) chain.expect(audience, !scope && check.role !== 'scope');
      Opening.checkStarted(check);
      const { guard } = new PushAdapter(source, subscriber, audience, check, call);
      // Before the start, or `take` could not stop a synchronous source.
      subscriber.add(() => {
        guard.close();
      });
      inScope(call.owner, () => {
        guard.start([signalFor(call.owner, scope)]);
      });
    });
  });
  return guarded;
}
