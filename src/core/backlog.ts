import { now } from '../foundation/clock.js';

/**
 * The slots of elements that have left are cut off when the backlog is empty, or when they are this
 * many and half of all slots.
 */
const FEWEST_TO_CUT = 256;

/**
 * A stream's waiting elements, in source order: first those that the rule has been asked about,
 * then those that wait for a free call. The stored elements are numbered 0, 1, 2 and so on. That
 * number is the ticket under which a late answer comes back.
 */
export class Backlog {
  /** When the oldest unasked element came. */
  unaskedSince = 0;
  /** The elements. Those before `oldest` have left. */
  private elements: unknown[] = [];
  /** At the same index, the result of each asked element: undefined while it is still to come. */
  private results: unknown[] = [];
  private oldest = 0;
  /** The ticket of the element at index 0. */
  private firstTicket = 0;

  /** How many elements wait, asked or not. */
  get length(): number {
    return this.elements.length - this.oldest;
  }

  /** How many of them the rule has been asked about. */
  get asked(): number {
    return this.results.length - this.oldest;
  }

  /** How many it has not. */
  get unasked(): number {
    return this.elements.length - this.results.length;
  }

  /** The ticket of the next element to be asked about. */
  get nextTicket(): number {
    return this.firstTicket + this.results.length;
  }

  /** Adds an element that has not been asked about. Returns the new `length`. */
  add(element: unknown): number {
    const { elements } = this;
    if (elements.length === this.results.length) this.unaskedSince = now();
    return elements.push(element) - this.oldest;
  }

  /** Adds the element that was asked about under `nextTicket`, ahead of any that came meanwhile. */
  addAsked(element: unknown, result: unknown): void {
    if (this.unasked === 0) this.elements.push(element);
    else this.elements.splice(this.results.length, 0, element);
    this.results.push(result);
  }

  /**
   * Returns up to `count` of the oldest unasked elements. They now count as asked, with results to
   * come.
   */
  takeRun(count: number): unknown[] {
    const { results } = this;
    const run = this.elements.slice(results.length, results.length + count);
    for (let left = run.length; left > 0; left--) results.push(undefined);
    return run;
  }

  /** Says that the next unasked element has been asked about. */
  markAsked(result: unknown): void {
    this.results.push(result);
  }

  elementOf(ticket: number): unknown {
    return this.elements[ticket - this.firstTicket];
  }

  setResult(ticket: number, result: unknown): void {
    const index = ticket - this.firstTicket;
    if (index >= this.oldest && index < this.results.length) this.results[index] = result;
  }

  /** Sets `count` results, for `ticket` and the tickets after it, from `source[offset]` on. */
  setResults(ticket: number, count: number, source: readonly unknown[], offset: number): void {
    const { results } = this;
    const start = ticket - this.firstTicket;
    if (start < this.oldest || start + count > results.length) return;
    for (let i = 0; i < count; i++) results[start + i] = source[offset + i];
  }

  /**
   * The oldest element's result. Undefined if there is no asked element, or its result is still to
   * come.
   */
  oldestResult(): unknown {
    const { results, oldest } = this;
    return oldest < results.length ? results[oldest] : undefined;
  }

  /** Removes the oldest element, which must have been asked about, and returns it. */
  takeOldest(): unknown {
    const { elements, results } = this;
    const index = this.oldest++;
    const element = elements[index];
    elements[index] = results[index] = undefined;
    const isEmpty = this.oldest === elements.length;
    if (isEmpty || (index >= FEWEST_TO_CUT && index * 2 >= elements.length)) this.cutOffOldSlots();
    return element;
  }

  clear(): void {
    this.oldest = this.elements.length;
    this.cutOffOldSlots();
  }

  private cutOffOldSlots(): void {
    const { oldest } = this;
    this.elements = this.elements.slice(oldest);
    this.results = this.results.slice(oldest);
    this.firstTicket += oldest;
    this.oldest = 0;
  }
}
