import type { Evaluation } from '../evaluation/evaluation.js';
import type { Outcome } from '../evaluation/pending.js';
import { failed, type Failed, type Verdict } from '../evaluation/verdict.js';
import { now } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';
import { charge, type Holder } from './budget.js';
import type { Check } from './check.js';

const SLOT_BYTES = 8;
const QUESTION_BYTES = 64;
/** The books hear of every so many elements. */
const STEP = 16;
/** A short backlog goes on them only if its questions are heavy, so most calls never touch them. */
const SHORT = 64;
const HEAVY_BYTES = 4096;

/** A stream's waiting elements in source order: first those that have been asked about, then the rest. */
export class Backlog implements Holder {
  length = 0;
  /** How many have not been asked about. Each of these costs one slot, whatever the rule. */
  unasked = 0;
  /** When the oldest of those came. */
  unaskedSince = 0;
  chargedBytes = 0;
  private additions = 0;
  /** Each asked element's outcome, followed by the element. */
  private readonly asked = new Queue<unknown>();
  private readonly rest = new Queue<unknown>();

  constructor(
    private readonly check: Check,
    private readonly evaluation: Evaluation | undefined,
    private readonly guard: { readonly waitsForConsumer: boolean; overflow(failure: Failed): void },
  ) {}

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

  /** Takes what it no longer holds off the process's books. */
  shrank(): void {
    if (this.chargedBytes > 0 && this.bytes < this.chargedBytes) charge(this, this.bytes);
  }

  clear(): void {
    this.asked.clear();
    this.rest.clear();
    this.length = this.unasked = 0;
    if (this.chargedBytes > 0) charge(this, 0);
  }

  evict(): void {
    this.overflow(
      `has ${this.length} elements waiting, and is among the streams that hold the most now that ` +
        "the process is short of memory. Check the rule's backend, or slow the source.",
    );
  }

  private get bytes(): number {
    // The books would keep alive an iterator that its consumer has dropped. It holds only its read-ahead.
    if (this.length === 0 || this.guard.waitsForConsumer) return 0;
    const perQuestion = QUESTION_BYTES + (this.check.rule?.bytesPerQuestion ?? 0);
    const slots = this.asked.length + this.unasked;
    return slots * SLOT_BYTES + (this.evaluation?.open ?? 0) * perQuestion;
  }

  private grew(): void {
    const length = ++this.length;
    const { maxPending } = this.check;
    if (length > maxPending) {
      this.overflow(
        `has more than ${maxPending} elements waiting: the source outruns the rule. ` +
          'Slow the source, use a bulk rule or more concurrency, or raise maxPending.',
      );
    } else if (++this.additions >= (length < SHORT ? STEP / 4 : STEP)) {
      this.additions = 0;
      const { bytes } = this;
      if (length >= SHORT || bytes > HEAVY_BYTES) charge(this, bytes);
    }
  }

  private overflow(problem: string): void {
    this.guard.overflow(failed('BACKLOG_FULL', `${this.check.name} ${problem}`));
  }
}
