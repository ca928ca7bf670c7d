import type { Guard } from '../../core/guard.js';
import type { Failed } from '../../core/verdict.js';
import type { Check } from '../checks.js';
import { isMemoryTight, LARGEST_BURST, MemoryUsage, type MemoryUser, type Pace } from './budget.js';

// About what each of these keeps on the heap. A test compares the totals with the real heap.
const UNASKED_BYTES = 8;
const ASKED_BYTES = 24;
const QUESTION_BYTES = 16;
const CALL_BYTES = 3000;
/** The guard itself, which for a single call would be gone if it did not wait. */
const GUARD_BYTES = 4000;

/** What the budget needs to know of a guard. */
interface MeasuredGuard extends Guard {
  readonly check: Check;
  readonly adapter: Guard['adapter'] & { readonly isList?: boolean };
  readonly answered: boolean;
}

/** Tells the process's budget what one guard's waiting elements take. */
export class BacklogMemory implements MemoryUser {
  private readonly usage = new MemoryUsage(this);

  constructor(private readonly guard: MeasuredGuard) {}

  get pace(): Pace {
    const { backlog, evaluation, adapter, sourceIsRunning, answered } = this.guard;
    const mayGrow = sourceIsRunning && !adapter.isList;
    if (mayGrow && backlog.length > Math.max(LARGEST_BURST, evaluation.readAhead)) return 'behind';
    return answered ? 'keeping up' : 'unanswered';
  }

  update(): void {
    const { backlog, evaluation, adapter, check } = this.guard;
    // An iterator that waits for its consumer holds only its read-ahead. It is not counted, since
    // the process's list would keep it alive after its consumer has dropped it.
    if (backlog.length === 0 || (!adapter.ready && evaluation.openQuestions === 0)) {
      this.usage.set(0);
    } else {
      const perQuestion = QUESTION_BYTES + (check.rule?.bytesPerQuestion ?? 0);
      const asking = evaluation.openQuestions * perQuestion + evaluation.calls * CALL_BYTES;
      const waiting = backlog.asked * ASKED_BYTES + backlog.unasked * UNASKED_BYTES;
      this.usage.set(GUARD_BYTES + waiting + asking, asking);
    }
    evaluation.throttled = isMemoryTight();
  }

  evict(failure: Failed): void {
    this.guard.overflow(failure);
  }
}
