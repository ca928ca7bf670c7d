import type { Evaluation } from './evaluation.js';
import type { Outcome } from '../rules/pending.js';
import { failed, type Failed, type Verdict } from './verdict.js';
import { now } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';
import {
  LARGEST_BURST,
  MemoryUsage,
  type MemoryUser,
  type Pace,
} from '../streams/memory/budget.js';
import type { Check } from '../streams/checks.js';

// About what each of these keeps on the heap.
const SLOT_BYTES = 8;
const QUESTION_BYTES = 64;
const CALL_BYTES = 1500;
/** The guard itself, which for a single call would be gone if it did not wait. */
const GUARD_BYTES = 3000;

/** The process's total is updated every 16 elements, and whenever the guard has done all that it can. */
const STEP = 16;

/** A stream's waiting elements in source order: first those that have been asked about, then the rest. */
export class Backlog implements MemoryUser {
  length = 0;
  /** How many have not been asked about. Each of these costs one slot, whatever the rule. */
  unasked = 0;
  /** When the oldest of those came. */
  unaskedSince = 0;
  private readonly usage = new MemoryUsage(this);
  private additions = 0;
  /** Each asked element's outcome, followed by the element. */
  private readonly asked = new Queue<unknown>();
  private readonly rest = new Queue<unknown>();

  constructor(
    private readonly check: Check,
    private readonly evaluation: Evaluation | undefined,
    private readonly guard: {
      readonly running: boolean;
      readonly isList: boolean;
      readonly waitsForConsumer: boolean;
      readonly answered: boolean;
      overflow(failure: Failed): void;
    },
  ) {}

  get pace(): Pace {
    const { guard, length, evaluation } = this;
    const room = Math.max(LARGEST_BURST, evaluation?.readAhead ?? 0);
    if (guard.running && !guard.isList && length > room) return 'behind';
    return guard.answered ? 'keeping up' : 'unanswered';
  }

  addUnasked(value: unknown): void {
    if (this.unasked++ === 0) this.unaskedSince = now();
    this.rest.push(value);
    this.grew();
  }

  takeUnasked(): unknown {
    this.unasked--;
    this.length--;
    return this.rest.shift();
  }

  addAsked(value: unknown, outcome: Outcome): void {
    this.asked.push(outcome);
    this.asked.push(value);
    this.grew();
  }

  /** The oldest element's verdict, if there is such an element and its verdict is in. */
  verdict(): Verdict | undefined {
    if (this.asked.length === 0) return undefined;
    const outcome = this.asked.peek() as Outcome;
    return outcome.kind === 'pending' ? outcome.peek() : outcome;
  }

  /** Removes the oldest element, whose verdict is in. */
  take(): unknown {
    this.length--;
    this.asked.shift();
    return this.asked.shift();
  }

  /** Brings the process's total up to date. */
  account(): void {
    const { evaluation } = this;
    // The total's list would keep alive an iterator that its consumer has dropped. It holds only its read-ahead.
    if (this.length === 0 || this.guard.waitsForConsumer) {
      this.usage.set(0);
      return;
    }
    const perQuestion = QUESTION_BYTES + (this.check.rule?.bytesPerQuestion ?? 0);
    const asking = evaluation ? evaluation.open * perQuestion + evaluation.calls * CALL_BYTES : 0;
    this.usage.set(GUARD_BYTES + (this.asked.length + this.unasked) * SLOT_BYTES + asking, asking);
  }

  clear(): void {
    this.asked.clear();
    this.rest.clear();
    this.length = this.unasked = 0;
    this.usage.set(0);
  }

  evict(failure: Failed): void {
    this.guard.overflow(failure);
  }

  private grew(): void {
    const length = ++this.length;
    const { name, maxPending } = this.check;
    if (length > maxPending) {
      const problem = `${name} has more than ${maxPending} elements waiting: the source outruns the rule.`;
      const fix = 'Slow the source, use a bulk rule or more concurrency, or raise maxPending.';
      this.evict(failed('BACKLOG_FULL', `${problem} ${fix}`));
    } else if (++this.additions % STEP === 0 || length < 4) this.account();
  }
}
