import { now } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';

/** A ring that has grown past this many elements is thrown away when it is empty. */
const LARGEST_IDLE_RING = 1024;

const NO_SLOTS: unknown[] = [];

/**
 * A stream's waiting elements, in source order: first those that the rule has been asked about, then
 * those that wait for a free call. Asked elements are numbered 0, 1, 2 and so on. That number is the
 * ticket under which a late answer comes back.
 */
export class Backlog {
  /** How many elements wait, asked or not. */
  length = 0;
  /** The ticket of the next element to be asked about. */
  nextTicket = 0;
  /** When the oldest unasked element came. */
  unaskedSince = 0;
  private oldestTicket = 0;
  /** The asked elements and their results, in two rings. Ticket `n` is at `n % capacity`. */
  private elements = NO_SLOTS;
  private results = NO_SLOTS;
  private readonly waiting = new Queue<unknown>();

  /** How many elements the rule has been asked about. */
  get asked(): number {
    return this.nextTicket - this.oldestTicket;
  }

  /** How many it has not. */
  get unasked(): number {
    return this.waiting.length;
  }

  addUnasked(element: unknown): void {
    if (this.waiting.length === 0) this.unaskedSince = now();
    this.waiting.push(element);
    this.length++;
  }

  takeUnasked(): unknown {
    this.length--;
    return this.waiting.shift();
  }

  /** Stores the element that was asked about under `nextTicket`. `result` is undefined if it is to come. */
  addAsked(element: unknown, result: unknown): void {
    if (this.asked === this.elements.length) this.growRings();
    const slot = this.slotOf(this.nextTicket++);
    this.elements[slot] = element;
    this.results[slot] = result;
    this.length++;
  }

  elementOf(ticket: number): unknown {
    return this.elements[this.slotOf(ticket)];
  }

  setResult(ticket: number, result: unknown): void {
    // The slot of a ticket that has left the backlog may be another element's by now.
    if (ticket >= this.oldestTicket && ticket < this.nextTicket) {
      this.results[this.slotOf(ticket)] = result;
    }
  }

  /** The oldest element's result. Undefined if there is no asked element, or its result is still to come. */
  oldestResult(): unknown {
    return this.asked > 0 ? this.results[this.slotOf(this.oldestTicket)] : undefined;
  }

  /** Removes the oldest asked element, and returns it. */
  takeOldest(): unknown {
    const slot = this.slotOf(this.oldestTicket++);
    const element = this.elements[slot];
    this.elements[slot] = this.results[slot] = undefined;
    if (--this.length === 0 && this.elements.length > LARGEST_IDLE_RING) this.clear();
    return element;
  }

  clear(): void {
    this.elements = this.results = NO_SLOTS;
    this.oldestTicket = this.nextTicket;
    this.waiting.clear();
    this.length = 0;
  }

  private slotOf(ticket: number): number {
    // The same as `%`, since the capacity is a power of two.
    return ticket & (this.elements.length - 1);
  }

  private growRings(): void {
    const capacity = Math.max(4, this.elements.length * 4);
    const [elements, results] = [new Array<unknown>(capacity), new Array<unknown>(capacity)];
    for (let ticket = this.oldestTicket; ticket < this.nextTicket; ticket++) {
      elements[ticket & (capacity - 1)] = this.elements[this.slotOf(ticket)];
      results[ticket & (capacity - 1)] = this.results[this.slotOf(ticket)];
    }
    this.elements = elements;
    this.results = results;
  }
}
