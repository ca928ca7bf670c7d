import { Queue } from '../foundation/queue.js';
import type { Verdict } from '../rules/verdict.js';
import type { Listener, Pending } from '../rules/pending.js';
import type { StreamEvaluation } from './stream-evaluation.js';

/** A run of one stream's questions. It is the Pending of each, so none costs an object. */
class Page implements Pending {
  readonly kind = 'pending';
  readonly subjects: unknown[] = [];
  /** How many of its questions have gone into calls. */
  sent = 0;
  private verdicts: Verdict[] | undefined = undefined;
  private listeners: (Listener | undefined)[] | undefined = undefined;

  get position(): number {
    return this.subjects.length - 1;
  }

  verdictAt(position: number): Verdict | undefined {
    return this.verdicts?.[position];
  }

  listen(listener: Listener): void {
    (this.listeners ??= [])[this.position] = listener;
  }

  settle(position: number, verdict: Verdict): void {
    (this.verdicts ??= new Array<Verdict>(this.subjects.length))[position] = verdict;
    this.listeners?.[position]?.settle(verdict);
  }
}

/** The part of a page that is in one call. */
export interface Span {
  readonly page: Page;
  readonly from: number;
  readonly to: number;
}

/** One stream's place in a batcher. */
export class Lane {
  /** How many questions are in no call yet. */
  size = 0;
  /** The calls in flight that carry its questions. */
  readonly calls: { leave(lane: Lane): void }[] = [];
  private readonly pages = new Queue<Page>();
  private newest: Page | undefined = undefined;

  constructor(
    readonly evaluation: StreamEvaluation,
    private readonly pageSize: number,
  ) {}

  add(subject: unknown): Pending {
    let page = this.newest;
    if (!page || page.subjects.length === this.pageSize)
      this.pages.push((page = this.newest = new Page()));
    page.subjects.push(subject);
    this.size++;
    return page;
  }

  /** Moves the oldest `count` questions into `spans`. */
  take(count: number, spans: Span[]): void {
    this.size -= count;
    for (let left = count; left > 0;) {
      const page = this.pages.peek();
      const from = page.sent;
      page.sent = Math.min(from + left, page.subjects.length);
      spans.push({ page, from, to: page.sent });
      left -= page.sent - from;
      if (page.sent === page.subjects.length) this.pages.shift();
    }
    if (this.size === 0) this.newest = undefined;
  }

  /** Says that a call no longer carries its questions. */
  forget(call: Lane['calls'][number]): void {
    const index = this.calls.indexOf(call);
    if (index >= 0) this.calls.splice(index, 1);
  }

  clear(): void {
    this.pages.clear();
    this.newest = undefined;
    this.size = 0;
  }
}
