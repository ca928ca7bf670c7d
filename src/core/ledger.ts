import { Queue } from '../foundation/queue.js';
import { attempt } from '../foundation/warn.js';
import { authenticationOf, inScope, type Scope } from '../identity/scope.js';

/**
 * The elements that a stream has read, and that have no outcome yet. Only a stream with `onDiscard`
 * has one. The backlog would not do: it lacks the element that is being asked about or acted on,
 * and the program's code can end the stream at just that moment.
 */
export class Ledger {
  private readonly elements = new Queue<unknown>();

  constructor(
    private readonly onDiscard: (element: unknown) => unknown,
    private readonly owner: Scope,
  ) {}

  add(element: unknown): void {
    this.elements.push(element);
  }

  /** Says that the oldest `count` elements have had their outcome. */
  settle(count = 1): void {
    for (let left = Math.min(count, this.elements.length); left > 0; left--) this.elements.shift();
  }

  /** Discards all, oldest first. If `onDiscard` makes the source emit, that element is kept. */
  discardAll(): void {
    const { elements } = this;
    for (let left = elements.length; left > 0 && elements.length > 0; left--)
      this.discard(elements.shift());
  }

  /** `onDiscard` may call secured code, so it runs without the signal that may have aborted. */
  discard(element: unknown): void {
    attempt('onDiscard', () => inScope(authenticationOf(this.owner), this.onDiscard, element));
  }
}
