import type { Scope } from '../identity/scope.js';

// Reads how RxJS 7 has linked its subscribers. These fields are not public: if they went, every
// chain would be one link long, and no subscription would be second-guessed.

/** Marks the subscriber by which a guard reads its source. */
export const FEEDS = Symbol.for('stream-authz.feeds');

/** The guard at the end of a chain. */
export interface Feed {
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
  readonly [FEEDS]?: Feed;
}

function isSubscriber(link: unknown): link is Link {
  return link !== null && typeof link === 'object' && 'isStopped' in link;
}

/** A subscriber and those that it passes on to, up to the last. */
export function chainOf(subscriber: object): Link[] {
  const chain = [subscriber as Link];
  for (let link = chain[0]?.destination; isSubscriber(link); link = link.destination)
    chain.push(link);
  return chain;
}

/** The guard that a chain leads to, if it does. */
export function feedOf(chain: readonly Link[]): Feed | undefined {
  return chain.at(-1)?.[FEEDS];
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
export function isSetOffByValue(link: Link): boolean {
  if (!handles(link, '_next') || !handles(link, '_complete') || handles(link, '_error'))
    return false;
  return attachedTo(link.destination).some(
    (outer) => outer !== link && isSubscriber(outer) && isListening(outer),
  );
}
