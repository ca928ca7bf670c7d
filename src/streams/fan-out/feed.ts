import { isObservable, Observable, share, type Subscriber, type TeardownLogic } from 'rxjs';
import { now } from '../../foundation/clock.js';
import { Queue } from '../../foundation/queue.js';
import { throwConfigError } from '../../foundation/validate.js';
import { attempt } from '../../foundation/warn.js';
import { ConditionIndex } from './condition-index.js';
import { Holdings } from './holdings.js';
import { Recipient, type Indexes } from './recipient.js';

/** The subscribers of one subscription to a feed's source. */
class Audience implements Indexes {
  readonly conditions = new ConditionIndex<Recipient>();
  readonly holdings = new Holdings<Recipient>();
  readonly everyone = new Set<Recipient>();
  /** An event looks at the clock itself, since a timer can fire late. */
  private readonly refreshTimes = new Map<Recipient, number>();
  private nextRefresh = Infinity;
  events = 0;
  /** Who gets the event that is being delivered. It grows if a subscriber changes another's access. */
  private found: Recipient[] | undefined = undefined;

  add(subscriber: Subscriber<unknown>): TeardownLogic {
    if (subscriber.closed) return undefined;
    const recipient = new Recipient(subscriber, this);
    this.everyone.add(recipient);
    recipient.refresh();
    return () => {
      this.everyone.delete(recipient);
      recipient.close();
    };
  }

  refreshAt(recipient: Recipient, time: number): void {
    if (time === Infinity) this.refreshTimes.delete(recipient);
    else this.refreshTimes.set(recipient, time);
    this.nextRefresh = Math.min(this.nextRefresh, time);
  }

  readonly include = (recipient: Recipient): void => {
    if (!this.found || recipient.lastEvent === this.events) return;
    recipient.lastEvent = this.events;
    this.found.push(recipient);
  };

  /** Gives the event to those who may have a use for it. */
  offer(event: unknown): void {
    if (this.nextRefresh !== Infinity && this.nextRefresh <= now()) this.refreshThoseDue(now());
    this.events++;
    this.found = [];
    if (!this.find(event)) this.everyone.forEach(this.include);
    for (const { subscriber } of this.found) subscriber.next(event);
    this.found = undefined;
  }

  private find(event: unknown): boolean {
    try {
      return this.conditions.find(event, this.include) && this.holdings.find(event, this.include);
    } catch {
      // A getter of the event has thrown. The rules that read it report that.
      return false;
    }
  }

  private refreshThoseDue(time: number): void {
    const due: Recipient[] = [];
    this.nextRefresh = Infinity;
    this.refreshTimes.forEach((at, recipient) => {
      if (at <= time) due.push(recipient);
      else this.nextRefresh = Math.min(this.nextRefresh, at);
    });
    for (const recipient of due) recipient.refresh();
  }
}

/** Stands where `share` would put a Subject. `share` makes a new one after an error or the end. */
class IndexedSubject<T> extends Observable<T> {
  /** The notification that is being delivered, and those that its subscribers have caused. */
  private readonly notifications = new Queue<() => void>();

  constructor(private readonly audience = new Audience()) {
    super((subscriber) => audience.add(subscriber));
  }

  next(event: T): void {
    this.inTurn(this.audience.offer.bind(this.audience, event));
  }

  error(error: unknown): void {
    this.inTurn(() => {
      for (const { subscriber } of [...this.audience.everyone]) subscriber.error(error);
    });
  }

  complete(): void {
    this.inTurn(() => {
      for (const { subscriber } of [...this.audience.everyone]) subscriber.complete();
    });
  }

  /** A Subject would give later subscribers a nested event first, and a view would keep the older one. */
  private inTurn(notify: () => void): void {
    const { notifications } = this;
    notifications.push(notify);
    if (notifications.length > 1) return;
    for (; notifications.length > 0; notifications.shift())
      attempt('A subscriber of fanOut', notifications.peek());
  }
}

/**
 * Shares a source, as `share()` does. A `postFilter` or `liveView` that is applied directly to the
 * result is not given the events that its rule's condition excludes for its user.
 *
 * @example
 * ```ts
 * import { where } from 'stream-authz/query';
 * import { fanOut, postFilter } from 'stream-authz/rxjs';
 *
 * const feed = fanOut(changes$);
 * const isOwner = where<Doc>(({ name }) => ({ owner: name }));
 * const follow = () => feed.pipe(postFilter(isOwner));
 * ```
 */
export function fanOut<T>(source: Observable<T>): Observable<T> {
  if (!isObservable(source))
    throwConfigError('fanOut source', source, 'Pass an Observable: fanOut(from(changes)).');
  return source.pipe(share({ connector: () => new IndexedSubject<T>() }));
}
