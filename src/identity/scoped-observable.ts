import { BehaviorSubject, isObservable, Observable, Subscriber } from 'rxjs';
import { processWide } from '../foundation/process-wide.js';
import { isClass, ProxyPolicy, type AnyFunction } from '../foundation/proxy.js';
import { invoke } from '../foundation/type-checks.js';
import { plainUser } from './owner.js';
import { checkSubscription } from './resubscription.js';
import { currentScope, inScope, type Scope } from './scope.js';
import { READING_GUARD, NAMED_USER, SUBSCRIBED_AS, type ReadingGuard } from './subscriber-chain.js';

/** The function that returned an Observable. */
type Caller = 'runWith' | 'runAs' | 'bindAuthentication';

/**
 * Passes each notification on in one fixed scope, whatever scope it arrives in. A `SubscriberChain`
 * ends here.
 */
class ScopeRestorer extends Subscriber<unknown> {
  readonly [NAMED_USER]: Scope;
  readonly [SUBSCRIBED_AS]: Scope;
  readonly [READING_GUARD]: ReadingGuard | undefined;

  constructor(
    private readonly subscriber: Subscriber<unknown>,
    scope: Scope,
    namedUser: Scope,
    guard: ReadingGuard | undefined,
  ) {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- only a Subscriber can stop a synchronous source
    super();
    this[NAMED_USER] = namedUser;
    this[SUBSCRIBED_AS] = scope;
    this[READING_GUARD] = guard;
    subscriber.add(this);
  }

  private readonly passOn = (value: unknown): void => {
    this.subscriber.next(value);
  };

  override next(value: unknown): void {
    inScope(this[SUBSCRIBED_AS], this.passOn, value);
  }

  override error(error: unknown): void {
    inScope(this[SUBSCRIBED_AS], this.subscriber.error.bind(this.subscriber), error);
  }

  override complete(): void {
    inScope(this[SUBSCRIBED_AS], this.subscriber.complete.bind(this.subscriber));
  }
}

/** The users of the Observables from `runWith` whose `subscribe` is on the call stack. */
const subscribing = processWide('subscribing', (): Scope[] => []);

/**
 * Whether what is being subscribed to is part of an Observable that `runWith` returned for this
 * user.
 */
export function subscribingWithin(user: Scope): boolean {
  return subscribing.length > 0 && subscribing.at(-1) === plainUser(user);
}

/**
 * Makes the plain wrapper. If `subscribe` is given, it is called in place of `source.subscribe`,
 * which a test's spy may have replaced with a function that calls the wrapper.
 */
function scoped(
  source: Observable<unknown>,
  user: Scope,
  caller: Caller,
  subscribe?: AnyFunction,
): Observable<unknown> {
  // `runAs` takes its user from the scope, which may belong to whoever emitted. With `runWith` and
  // `bindAuthentication`, the program has named the user.
  const namedUser = caller === 'runAs' ? undefined : plainUser(user);
  return new Observable((subscriber) => {
    const start = { stream: source, scope: currentScope(), owner: user };
    const ownerIs = caller === 'runAs' ? 'settled' : 'named';
    checkSubscription(subscriber, start, ownerIs, ({ scope }, chain) => {
      // If another user's emission caused this subscription, a guard inside `source` must not take
      // that user as its owner. Naming an owner here makes such a guard fail.
      const guard =
        namedUser && chain.isOtherUser(scope) ? { owner: user, isSubscribing: false } : chain.guard;
      const restorer = new ScopeRestorer(subscriber, scope, namedUser, guard);
      const depth = subscribing.length;
      if (namedUser) subscribing.push(namedUser);
      try {
        inScope(caller === 'bindAuthentication' ? user : scope, () =>
          subscribe ? subscribe.call(source, restorer) : source.subscribe(restorer),
        );
      } finally {
        subscribing.length = depth;
      }
    });
  });
}

/** Whether it has more than any Observable has, as a Subject or a `connectable` does. */
function hasExtraMembers(source: Observable<unknown>): boolean {
  if (Object.getPrototypeOf(source) !== Observable.prototype) return true;
  // An operator adds `source` and `operator`.
  return Reflect.ownKeys(source).some(
    (key) => !(key in Observable.prototype) && key !== 'source' && key !== 'operator',
  );
}

/** Whether this names a method that every Observable has, such as `pipe` or `subscribe`. */
export function isObservableMethod(key: PropertyKey): boolean {
  return Object.hasOwn(Observable.prototype, key);
}

/**
 * The wrapper for an Observable that has extra members, such as a Subject. If a member gives an
 * Observable, that is wrapped too, since it may lead to the same source.
 */
export class ScopedProxy extends ProxyPolicy<Observable<unknown>> {
  constructor(
    source: Observable<unknown>,
    private readonly user: Scope,
    private readonly caller: Caller,
  ) {
    super(source);
  }

  protected override field(value: unknown, key: PropertyKey): unknown {
    return isObservable(value) ? this.remember(key, value, () => this.wrap(value)) : value;
  }

  protected method(method: AnyFunction, key: PropertyKey): unknown {
    const isData = isClass(method) || (key === 'value' && this.target instanceof BehaviorSubject);
    if (isData) return method;
    return new Proxy(method, { apply: (_, __, args) => this.callMethod(method, key, args) });
  }

  private callMethod(method: AnyFunction, key: PropertyKey, args: unknown[]): unknown {
    const { target } = this;
    if (key === 'subscribe') {
      const plain = scoped(target, this.user, this.caller, method);
      return invoke(plain, 'subscribe', ...args);
    }
    // Called on the proxy, `pipe` and the like subscribe through it.
    if (isObservableMethod(key)) return method.apply(this.proxy, args);
    return this.keepChaining(method.apply(target, args), (result) => this.wrap(result));
  }

  private wrap(value: unknown): unknown {
    return isObservable(value) ? scopedObservable(value, this.user, this.caller) : value;
  }
}

/**
 * Wraps an Observable that was made as `user`. The subscriber is notified in its own scope, so that
 * `user` does not leak into what runs next, such as the next item of a `concatMap`. An Observable from
 * `bindAuthentication` is also subscribed to as `user`.
 */
export function scopedObservable<T extends Observable<unknown>>(
  source: T,
  user: Scope,
  caller: Caller,
): T {
  if (!hasExtraMembers(source)) return scoped(source, user, caller) as T;
  return new ScopedProxy(source, user, caller).proxy as T;
}
