// Safety net. Reads RxJS 7's private links between subscribers, to tell which user a new
// subscription belongs to when another user's code makes it. It misses whatever cuts the links,
// such as `share` or a Subject. If RxJS renamed these fields it would find nothing. The sound forms
// are `withAuthentication` and `bindAuthentication`.
import { sameUser } from './owner.js';
import { processWide } from '../foundation/process-wide.js';
import type { Scope } from './scope.js';

/** Marks the subscriber by which a guard reads its source. */
export const READING_GUARD = Symbol.for('stream-authz.feeds');

/**
 * On the subscriber of an Observable from `runWith` or a bound call: the user whom the program
 * named.
 */
export const NAMED_USER = Symbol.for('stream-authz.named-user');

/** On that same subscriber: the scope of the code that subscribed to the Observable. */
export const SUBSCRIBED_AS = Symbol.for('stream-authz.subscribed-as');

/** The guard at the end of a chain. */
export interface ReadingGuard {
  readonly owner: Scope;
  /**
   * Whether the guard is still subscribing to its source. During that time only the source itself
   * can change the scope.
   */
  readonly isSubscribing: boolean;
}

/** One subscriber. */
export interface Link {
  readonly destination?: Link | null;
  /**
   * What is unsubscribed together with this subscriber. Before RxJS 7.5.5 the field was
   * `_teardowns`.
   */
  readonly _finalizers?: readonly unknown[] | null;
  readonly _teardowns?: readonly unknown[] | null;
  readonly [READING_GUARD]?: ReadingGuard | undefined;
  readonly [NAMED_USER]?: Scope;
  readonly [SUBSCRIBED_AS]?: Scope;
}

/** One subscription to a guarded or bound Observable. */
export interface Start {
  readonly stream: object;
  /** Who was in scope. */
  readonly scope: Scope;
  /** Who the stream is judged as. */
  readonly owner: Scope;
}

/** What is known of the last subscriber of a chain. */
export interface Consumer {
  /**
   * The streams that it has subscribed to before, and the scopes in which our own guards notify it.
   */
  known?: WeakSet<object>;
  /** Owners that it is notified as only because nobody was in scope when it subscribed. */
  defaultScopes?: WeakSet<object>;
  warned?: boolean;
}

/** For each subscriber, the first start whose chain went through it. */
const starts = processWide(
  'first starts',
  () => new WeakMap<Link, { start: Start; consumer: Consumer }>(),
);

function isSubscriber(link: unknown): link is Link {
  return link !== null && typeof link === 'object' && 'isStopped' in link;
}

function attachedTo(link: Link | null | undefined): readonly unknown[] {
  return link?._finalizers ?? link?._teardowns ?? [];
}

/**
 * Whether the link's source has finished subscribing. A source adds its teardown function only
 * then.
 */
function isListening(link: Link): boolean {
  return attachedTo(link).some((each) => !isSubscriber(each) || isListening(each));
}

function handles(link: Link, notification: string): boolean {
  const inherited = Object.getPrototypeOf(link) as object;
  return Reflect.get(link, notification) !== Reflect.get(inherited, notification);
}

/**
 * Whether a link is the inner subscriber that an operator such as `mergeMap` made for a value that
 * came later. The inner subscribers of `retry` and `catchError` differ in that they handle errors,
 * and that of `repeat` in that it handles no values.
 */
function isStartedByValue(link: Link): boolean {
  if (!handles(link, '_next') || !handles(link, '_complete') || handles(link, '_error'))
    return false;
  return attachedTo(link.destination).some(
    (outer) => outer !== link && isSubscriber(outer) && isListening(outer),
  );
}

/** A subscriber, its destination, that subscriber's destination, and so on up to the consumer. */
export class SubscriberChain {
  readonly links: Link[];
  /** The links that no earlier start went through. */
  readonly newLinks: Link[];
  /** The start whose chain this one joins. */
  readonly earlier: Start | undefined;
  readonly consumer: Consumer;

  constructor(subscriber: object) {
    const links: Link[] = (this.links = [subscriber]);
    for (let link = links[0]?.destination; isSubscriber(link); link = link.destination)
      links.push(link);
    const joinsAt = links.findIndex((link) => starts.has(link));
    const joined = starts.get(links[joinsAt] ?? {});
    this.newLinks = joined ? links.slice(0, joinsAt) : links;
    this.earlier = joined?.start;
    this.consumer = joined?.consumer ?? {};
  }

  /** The guard that reads from this chain, if there is one. */
  get guard(): ReadingGuard | undefined {
    return this.links.at(-1)?.[READING_GUARD];
  }

  /**
   * Whether this subscription replaces the earlier one, as under `retry`, and was not made for a
   * new value.
   */
  get replacesEarlier(): boolean {
    return !this.newLinks.some(isStartedByValue);
  }

  /**
   * Whether one of our own guards put this scope in place, so that it did not come from another
   * user's code.
   */
  isExpected(scope: Scope): boolean {
    return (
      this.guard?.isSubscribing === true || (!!scope && this.consumer.known?.has(scope) === true)
    );
  }

  /**
   * Whether the scope belongs to a user other than the subscriber's, whose emission caused this
   * subscription.
   */
  isOtherUser(scope: Scope): boolean {
    const own = this.earlier ? this.earlier.scope : this.guard?.owner;
    if (!scope || this.isExpected(scope) || (!this.earlier && !own)) return false;
    return !own || !sameUser(scope, own);
  }

  /**
   * Records that a guard will notify the subscriber in the scope `audience`. `byDefault` is true if
   * nobody was in scope when the subscriber subscribed.
   */
  expect(audience: Scope, byDefault: boolean): void {
    const { consumer } = this;
    if (!audience) return;
    (consumer.known ??= new WeakSet()).add(audience);
    if (byDefault) (consumer.defaultScopes ??= new WeakSet()).add(audience);
  }

  /**
   * Remembers a start, so that later subscriptions that join this chain can be compared with it.
   */
  record(start: Start): void {
    const entry = { start, consumer: this.consumer };
    for (const link of this.newLinks) starts.set(link, entry);
  }
}
