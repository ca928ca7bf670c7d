import type { Observable } from 'rxjs';
import { failed, type Failed } from '../../core/verdict.js';
import { currentScope } from '../../identity/scope.js';
import { MemoryUsage, type MemoryUser, type Pace } from '../memory/budget.js';
import { ElementSize } from '../memory/element-size.js';
import { DONE, type ClosableIterator, type IteratorStep } from '../sources/source.js';
import { Inbox } from './inbox.js';
import { readerOf } from './stream-reader.js';

/** About how much memory the queue takes for each waiting element, not counting the element. */
const SLOT_BYTES = 64;

/**
 * Reads an Observable as an async iterator, and fails if its reader falls too far behind. The first
 * `next` subscribes, and `return` works even while a `next` is waiting.
 */
export class ObservableIterator implements ClosableIterator, MemoryUser {
  private readonly usage = new MemoryUsage(this);
  private readonly inbox = new Inbox();
  private readonly size = new ElementSize();
  private added = 0;
  private readonly reader;

  constructor(stream: Observable<unknown>, maxPending: number) {
    const { inbox } = this;
    const yielded = (value: unknown): void => {
      inbox.next(value);
      this.size.update(++this.added, inbox.length, () => value);
      if (inbox.length <= maxPending) this.reportUsage();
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
    this.reader = readerOf(stream, listener, currentScope());
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get pace(): Pace {
    return this.inbox.length > 1 ? 'behind' : 'keeping up';
  }

  next(): Promise<IteratorStep> {
    const step = this.inbox.read();
    this.reportUsage();
    this.reader.requestMore();
    return step;
  }

  async return(): Promise<IteratorStep> {
    this.inbox.clear();
    this.inbox.complete();
    this.usage.set(0);
    await this.reader.close();
    return DONE;
  }

  evict({ error }: Failed): void {
    void this.return();
    this.inbox.error(error);
  }

  private reportUsage(): void {
    this.usage.set(this.inbox.length * (SLOT_BYTES + this.size.average));
  }
}
