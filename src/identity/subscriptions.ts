// Makes every RxJS subscription run as whoever subscribed. Another user's code can get into a
// pipeline at two places: a producer, such as a Subject or an event, and a scheduler, which runs many
// users' tasks in one go. So this file wraps RxJS's `subscribe` and `schedule`.
import { Observable, Scheduler, Subscriber, type SchedulerAction, type Subscription } from 'rxjs';
import { processWide } from '../foundation/process-wide.js';
import { hasMethod } from '../foundation/type-checks.js';
import { NewPin, pinOf, pinTeardown, subscriberContext } from './pin.js';
import { Connection, inConnection } from './shares.js';

/* eslint-disable @typescript-eslint/no-deprecated, @typescript-eslint/unbound-method --
   RxJS 7 marks these as internal, and the wrappers pass `this` on */

type Source = Observable<unknown>;
type Subscribe = (this: Source, ...args: unknown[]) => Subscription;

/** Marks the prototypes of a copy of RxJS that has been wrapped. */
export const WRAPPED = Symbol.for('stream-authz.wrapped');

/** An operator whose `subscribe` is on the call stack. */
interface StartingOperator {
  subscriber: Subscriber<unknown>;
  upstream: Source | undefined;
  /** The Subject that it has handed its own subscriber to. That is how a share begins. */
  subject: Source | undefined;
}

const state = processWide('subscriptions', () => ({
  operator: undefined as StartingOperator | undefined,
  /** By the Subject inside a share. */
  connections: new WeakMap<Source, Connection>(),
  subjectSubscriptions: 0,
}));

/** How many subscriptions to Subjects there have been. */
export function subjectSubscriptions(): number {
  return state.subjectSubscriptions;
}

/** Whether it is a Subject itself. What a Subject's `pipe` gives has a `next` too. */
export function isSubject(source: Source): boolean {
  return !source.operator && 'next' in source;
}

/** Calls RxJS's own `subscribe`. `operator` describes `source`, if that is an operator. */
function proceed(
  subscribe: Subscribe,
  source: Source,
  subscriber: Subscriber<unknown>,
  operator: StartingOperator | undefined,
): void {
  const outer = state.operator;
  const newPin = operator || pinOf(subscriber) ? undefined : new NewPin(subscriber);
  state.operator = operator;
  try {
    if (isSubject(source)) {
      state.subjectSubscriptions++;
      if (state.connections.get(source)?.join(subscriber) === false) return;
    }
    subscribe.call(source, subscriber);
  } finally {
    state.operator = outer;
    if (newPin) newPin.isSubscribing = false;
  }
}

function start(subscribe: Subscribe, source: Source, subscriber: Subscriber<unknown>): void {
  const outer = state.operator;
  const upstream = source.source as Source | undefined;
  let operator = source.operator && { subscriber, upstream, subject: undefined };
  if (outer?.subject) {
    // The second step of a share: it subscribes to its source, with another subscriber.
    const earlier = state.connections.get(outer.subject);
    // A Subject that is used again may replay what was checked for the earlier connection's user.
    const connection = earlier?.servesOneUser ? earlier : new Connection();
    state.connections.set(outer.subject, connection);
    outer.subject = undefined;
    if (!connection.join(outer.subscriber)) return;
    inConnection(connection, () => {
      pinTeardown(subscriber);
      proceed(subscribe, source, subscriber, operator);
    });
    return;
  }
  if (outer?.upstream === source) {
    // `publish()` takes the same two steps on behalf of the `refCount()` after it.
    if (upstream && hasMethod(source, 'connect'))
      operator = Object.assign(outer, { subscriber, upstream }) as typeof operator;
  } else if (outer?.subscriber === subscriber && isSubject(source)) outer.subject = source;
  proceed(subscribe, source, subscriber, operator);
}

/** Wraps `subscribe` in the copy of RxJS that `source` comes from, unless that has been done. */
export function wrapSubscribe(source: Source): void {
  if (WRAPPED in source) return;
  let prototype = source;
  for (let next: unknown = source; hasMethod(next, 'lift'); next = Object.getPrototypeOf(next))
    prototype = next as Source;
  const { subscribe, lift } = prototype as { subscribe: Subscribe } & Pick<Source, 'lift'>;
  // For callbacks, RxJS must make the Subscriber, as it does when it calls an operator. A second
  // Subscriber in between would change how RxJS behaves.
  const withSubscriber = {
    call(subscriber: Subscriber<unknown>, upstream: Source): void {
      start(subscribe, upstream, subscriber);
      // Nobody else has had the subscription yet, and one that is over needs no pin.
      if (!subscriber.closed) pinTeardown(subscriber);
    },
  };
  prototype.subscribe = function (this: Source, next?: unknown, error?: unknown, end?: unknown) {
    if (!(next instanceof Subscriber))
      return subscribe.call(lift.call(this, withSubscriber), next, error, end);
    start(subscribe, this, next);
    return next;
  };
  Object.defineProperty(prototype, WRAPPED, { value: true });
}

function wrapSchedule(): void {
  const { schedule } = Scheduler.prototype;
  Scheduler.prototype.schedule = function <T>(
    work: (this: SchedulerAction<T>, state?: T) => void,
    delay?: number,
    taskState?: T,
  ) {
    const context = subscriberContext();
    function inContext(this: SchedulerAction<T>, given?: T): void {
      context.run(work, this, given);
    }
    return (schedule<T>).call(this, inContext, delay, taskState);
  };
}

// This runs on import, since a subscription that nobody makes at start-up must be covered too. A
// bundler keeps it, because `runWith` and the guards use this file.
wrapSubscribe(Observable.prototype as Source);
if (!(WRAPPED in Subscriber.prototype)) {
  wrapSchedule();
  Object.defineProperty(Subscriber.prototype, WRAPPED, { value: true });
}
