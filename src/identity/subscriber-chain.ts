// Safety net. Reads RxJS 7's private links between subscribers, to tell whose a new subscription is
// when someone else's code makes it. It misses whatever cuts the links, such as `share` or a Subject.
// If RxJS renamed these fields it would find nothing. The sound forms are `withAuthentication` and
// `bindAuthentication`.
import { sameUser } from './owner.js';
import { processWide } from '../foundation/process-wide.js';
import type { Scope } from './scope.js';

/** Marks the subscriber by which a guard reads its source. */
export const FED_GUARD = Symbol.for('stream-authz.feeds');

/** On the subscriber of an Observable from `runWith` or a bound call: the user whom the program named. */
export const NAMED_USER = Symbol.for('stream-authz.named-user');

/** The guard at the end of a chain. */
export interface FedGuard {
  readonly owner: Scope;
  /** Whether it is still subscribing, in which case only the source itself can change the scope. */
  readonly opening: boolean;
}

/** One subscriber. */
export interface Link {
  readonly destination?: Link | null;
  /** What ends with it. Before RxJS 7.5.5 these were `_teardowns`. */
  readonly _finalizers?: readonly unknown[] | null;
  readonly _teardowns?: readonly unknown[] | null;
  readonly [FED_GUARD]?: FedGuard | undefined;
  readonly [NAMED_USER]?: Scope;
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
  /** Streams that it has had before, and scopes that our own guards deliver to it in. */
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

/** A source hands over its teardown when it has been subscribed to, and not while it still is. */
function isListening(link: Link): boolean {
  return attachedTo(link).some((each) => !isSubscriber(each) || isListening(each));
}

function handles(link: Link, notification: string): boolean {
  const inherited = Object.getPrototypeOf(link) as object;
  return Reflect.get(link, notification) !== Reflect.get(inherited, notification);
}

/**
 * Whether a link is the inner subscriber of an operator like `mergeMap`, made for a value that came
 * later. Those of `retry` and `catchError` handle errors, and that of `repeat` handles no values.
 */
function isSetOffByValue(link: Link): boolean {
  if (!handles(link, '_next') || !handles(link, '_complete') || handles(link, '_error'))
    return false;
  return attachedTo(link.destination).some(
    (outer) => outer !== link && isSubscriber(outer) && isListening(outer),
  );
}

/** A subscriber and those that it passes on to, up to the last. */
export class SubscriberChain {
  readonly links: Link[];
  /** The links that no earlier start went through. */
  readonly newLinks: Link[];
  /** The start whose chain this one joins. */
  readonly earlier: Start | undefined;
  readonly consumer: Consumer;

  constructor(subscriber: object) {
    const links = (this.links = [subscriber as Link]);
    for (let link = links[0]?.destination; isSubscriber(link); link = link.destination)
      links.push(link);
    const joinsAt = links.findIndex((link) => starts.has(link));
    const joined = starts.get(links[joinsAt] ?? {});
    this.newLinks = joined ? links.slice(0, joinsAt) : links;
    this.earlier = joined?.start;
    this.consumer = joined?.consumer ?? {};
  }

  /** The guard that it leads to, if it does. */
  get feed(): FedGuard | undefined {
    return this.links.at(-1)?.[FED_GUARD];
  }

  /** Whether it takes the earlier start's place, as under `retry`, and was not made for a new value. */
  get replacesEarlier(): boolean {
    return !this.newLinks.some(isSetOffByValue);
  }

  /** Whether one of our guards put this scope in place, so that it is no stranger's. */
  isExpected(scope: Scope): boolean {
    return this.feed?.opening === true || (!!scope && this.consumer.known?.has(scope) === true);
  }

  /** Whether this is a user other than the subscriber's, whose emission has set the subscription off. */
  isStranger(scope: Scope): boolean {
    const own = this.earlier ? this.earlier.scope : this.feed?.owner;
    if (!scope || this.isExpected(scope) || (!this.earlier && !own)) return false;
    return !own || !sameUser(scope, own);
  }

  /** Says that a guard will notify the subscriber in `audience`. `byDefault` if nobody had subscribed. */
  expect(audience: Scope, byDefault: boolean): void {
    const { consumer } = this;
    if (!audience) return;
    (consumer.known ??= new WeakSet()).add(audience);
    if (byDefault) (consumer.defaultScopes ??= new WeakSet()).add(audience);
  }

  /** Remembers a start, for those that will join its chain. */
  record(start: Start): void {
    const entry = { start, consumer: this.consumer };
    for (const link of this.newLinks) starts.set(link, entry);
  }
}
