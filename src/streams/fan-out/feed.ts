import { isObservable, Observable, share, type Subscriber, type TeardownLogic } from 'rxjs';
import { now } from '../../foundation/clock.js';
import { throwConfigError } from '../../foundation/validate.js';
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
  private events = 0;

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

  /** Those who may have a use for the event. */
  of(event: unknown): Recipient[] {
    if (this.nextRefresh !== Infinity && this.nextRefresh <= now()) this.refreshThoseDue(now());
    const [found, number] = [[] as Recipient[], ++this.events];
    const add = (recipient: Recipient): void => {
      if (recipient.lastEvent !== number) found.push(recipient);
      recipient.lastEvent = number;
    };
    try {
      if (this.conditions.find(event, add) && this.holdings.find(event, add)) return found;
    } catch {
      // A getter of the event has thrown. The rules that read it report that.
    }
    return [...this.everyone];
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
  constructor(private readonly audience = new Audience()) {
    super((subscriber) => audience.add(subscriber));
  }

  next(event: T): void {
    for (const { subscriber } of this.audience.of(event)) subscriber.next(event);
  }

  error(error: unknown): void {
    for (const { subscriber } of [...this.audience.everyone]) subscriber.error(error);
  }

  complete(): void {
    for (const { subscriber } of [...this.audience.everyone]) subscriber.complete();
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
