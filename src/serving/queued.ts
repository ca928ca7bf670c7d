import type { Observable } from 'rxjs';
import { feedOf } from '../adapters/feed.js';
import { Inbox } from '../adapters/inbox.js';
import { charge, type Holder } from '../engine/budget.js';
import { failed, type Failed } from '../evaluation/verdict.js';
import { currentScope } from '../identity/scope.js';
import type { Step } from '../sources/source.js';

/** What a waiting element's place weighs. */
const SLOT_BYTES = 64;

/** Reads an Observable as an async iterator, and fails if its reader falls too far behind. */
export class Queued implements AsyncIterableIterator<unknown>, Holder {
  chargedBytes = 0;
  askingBytes = 0;
  movedAt = 0;
  ahead: Holder | undefined = undefined;
  behind: Holder | undefined = undefined;
  private readonly inbox = new Inbox();
  private readonly feed;

  constructor(stream: Observable<unknown>, maxPending: number) {
    const { inbox } = this;
    const yielded = (value: unknown): void => {
      inbox.next(value);
      if (inbox.length <= maxPending) charge(this, inbox.length * SLOT_BYTES, 0);
      else {
        const problem = `A client is more than ${maxPending} elements behind an Observable.`;
        this.evict(
          failed('BACKLOG_FULL', `${problem} Return an async iterable, or raise maxPending.`),
        );
      }
    };
    const listener = {
      yielded,
      returned: inbox.complete.bind(inbox),
      threw: inbox.error.bind(inbox),
    };
    this.feed = feedOf(stream, listener, currentScope());
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get length(): number {
    return this.inbox.length;
  }

  next(): Promise<Step> {
    const step = this.inbox.read();
    charge(this, this.inbox.length * SLOT_BYTES, 0);
    this.feed.more();
    return step;
  }

  async return(): Promise<Step> {
    this.inbox.clear();
    charge(this, 0, 0);
    await this.feed.close();
    return { done: true, value: undefined };
  }

  evict({ error }: Failed): void {
    void this.return();
    this.inbox.error(error);
  }
}
