import type { Adapter } from '../../core/adapter.js';
import type { Guard } from '../../core/guard.js';
import type { Failed } from '../../core/verdict.js';
import type { Check } from '../checks.js';
import { MemoryUsage, WINDOW_BYTES, type MemoryUser, type Pace } from './budget.js';
import { ElementSize } from './element-size.js';

// About what each of these keeps on the heap. A test compares the totals with the real heap.
const UNASKED_BYTES = 8;
const ASKED_BYTES = 24;
const QUESTION_BYTES = 16;
const CALL_BYTES = 3000;
/** The guard itself, which for a single call would be gone if it did not wait. */
const GUARD_BYTES = 4000;

/** An adapter, and what the budget needs to know of its source. */
export interface MeasuredAdapter extends Adapter {
  /** Set for values that are all there at the start. */
  readonly isList?: boolean;
  /** Set for a source that is read only when the guard has room. */
  readonly isPulled?: boolean;
}

/** What the budget needs to know of a guard. */
interface MeasuredGuard extends Guard {
  readonly check: Check;
  readonly adapter: MeasuredAdapter;
  readonly answered: boolean;
}

/** Tells the process's budget what one guard's waiting elements take. */
export class BacklogMemory implements MemoryUser {
  private readonly usage = new MemoryUsage(this);
  private readonly size = new ElementSize();

  constructor(private readonly guard: MeasuredGuard) {}

  /** About how much its waiting elements take themselves. */
  get elementBytes(): number {
    return this.guard.backlog.length * this.size.average;
  }

  get pace(): Pace {
    const { backlog, adapter, sourceIsRunning, answered } = this.guard;
    const isPushed = !adapter.isList && !adapter.isPulled;
    if (sourceIsRunning && isPushed && backlog.unasked > 0) return 'behind';
    const isOverWindow = isPushed && this.elementBytes > WINDOW_BYTES;
    return answered && !isOverWindow ? 'keeping up' : 'suspect';
  }

  update(): void {
    const { backlog, evaluation, adapter, check } = this.guard;
    // A list's elements were all there before the check, and are the caller's.
    if (!adapter.isList) this.size.update(backlog.endTicket, backlog.length, this.contentAt);
    // An iterator that waits for its consumer holds only its read-ahead. It is not counted, since
    // the process's list would keep it alive after its consumer has dropped it.
    if (backlog.length === 0 || (!adapter.ready && evaluation.openQuestions === 0)) {
      this.usage.set(0);
      return;
    }
    const perQuestion = QUESTION_BYTES + (check.rule?.bytesPerQuestion ?? 0);
    const asking = evaluation.openQuestions * perQuestion + evaluation.calls * CALL_BYTES;
    const slots = backlog.asked * ASKED_BYTES + backlog.unasked * UNASKED_BYTES;
    this.usage.set(GUARD_BYTES + asking + slots + this.elementBytes);
  }

  evict(failure: Failed): void {
    this.guard.overflow(failure);
  }

  private readonly contentAt = (fromNewest: number): unknown => {
    const { backlog, check } = this.guard;
    const element = backlog.elementOf(backlog.endTicket - 1 - fromNewest);
    return check.contentOf ? check.contentOf(element) : element;
  };
}
