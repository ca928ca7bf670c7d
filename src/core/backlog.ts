import { now } from '../foundation/clock.js';

/** One long array would be copied again and again as it grows, so the elements are kept in pages. */
const PAGE_BITS = 8;
const PAGE_SIZE = 2 ** PAGE_BITS;

interface Page {
  readonly elements: unknown[];
  /** In the same slot, the element's result. Undefined until it has come. */
  readonly results: unknown[];
}

/**
 * A stream's waiting elements, in source order: first those that the rule has been asked about,
 * then those that wait for a free call. The stored elements are numbered 0, 1, 2 and so on. That
 * number is the ticket under which a late answer comes back. A page is thrown away once it is used
 * up, so an element can never find an earlier one's result in its slot.
 */
export class Backlog {
  /** When the oldest unasked element came. */
  unaskedSince = 0;
  /** How many elements wait, asked or not. */
  length = 0;
  /** How many of them the rule has been asked about. */
  asked = 0;
  private pages: Page[] = [];
  private oldestTicket = 0;
  /** Where the oldest element is in the first page. */
  private oldestSlot = 0;

  /** How many elements the rule has not been asked about. */
  get unasked(): number {
    return this.length - this.asked;
  }

  /** The ticket of the next element to be asked about. */
  get nextTicket(): number {
    return this.oldestTicket + this.asked;
  }

  /** The ticket that the next element to be added will have. */
  get endTicket(): number {
    return this.oldestTicket + this.length;
  }

  /** Adds an element that has not been asked about. Returns the new `length`. */
  add(element: unknown): number {
    if (this.unasked === 0) this.unaskedSince = now();
    this.append(element);
    return this.length;
  }

  /**
   * Adds the element that was asked about under `nextTicket`. If the rule made the source emit more
   * elements, this one goes before them.
   */
  addAsked(element: unknown, result: unknown): void {
    const cameMeanwhile = this.unasked > 0 ? this.unaskedElements() : undefined;
    this.length = this.asked;
    this.append(element);
    this.markAsked(result);
    if (cameMeanwhile) for (const later of cameMeanwhile) this.append(later);
  }

  /** Says that the next unasked element has been asked about. */
  markAsked(result: unknown): void {
    const position = this.oldestSlot + this.asked++;
    if (result !== undefined) this.pageAt(position).results[position % PAGE_SIZE] = result;
  }

  /** The element that has this ticket. Undefined if it has left. */
  elementOf(ticket: number): unknown {
    if (ticket < this.oldestTicket || ticket >= this.endTicket) return undefined;
    const position = this.positionOf(ticket);
    return this.pageAt(position).elements[position % PAGE_SIZE];
  }

  setResult(ticket: number, result: unknown): void {
    if (ticket < this.oldestTicket || ticket >= this.nextTicket) return;
    const position = this.positionOf(ticket);
    this.pageAt(position).results[position % PAGE_SIZE] = result;
  }

  /**
   * The oldest element's result. Undefined if there is no asked element,
   * or its result is still to come.
   */
  oldestResult(): unknown {
    return this.asked > 0 ? (this.pages[0] as Page).results[this.oldestSlot] : undefined;
  }

  /** Removes the oldest element, which must have been asked about, and returns it. */
  takeOldest(): unknown {
    const { elements, results } = this.pages[0] as Page;
    const slot = this.oldestSlot++;
    const element = elements[slot];
    elements[slot] = results[slot] = undefined;
    this.oldestTicket++;
    this.asked--;
    if (--this.length === 0) this.clear();
    else if (this.oldestSlot === PAGE_SIZE) {
      this.pages.shift();
      this.oldestSlot = 0;
    }
    return element;
  }

  clear(): void {
    this.oldestTicket += this.length;
    this.length = this.asked = this.oldestSlot = 0;
    this.pages = [];
  }

  /** A position counts the slots from the start of the first page. */
  private positionOf(ticket: number): number {
    return this.oldestSlot + ticket - this.oldestTicket;
  }

  private pageAt(position: number): Page {
    return this.pages[position >> PAGE_BITS] as Page;
  }

  private append(element: unknown): void {
    const position = this.oldestSlot + this.length++;
    if (position === this.pages.length * PAGE_SIZE) {
      // Most backlogs stay short, so the first page starts empty and grows.
      this.pages.push({ elements: position === 0 ? [] : new Array(PAGE_SIZE), results: [] });
    }
    this.pageAt(position).elements[position % PAGE_SIZE] = element;
  }

  private unaskedElements(): unknown[] {
    return Array.from({ length: this.unasked }, (_, index) =>
      this.elementOf(this.nextTicket + index),
    );
  }
}
