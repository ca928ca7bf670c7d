/** An item of a `LinkedList`. It can be in only one list at a time. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/**
 * Items in the order in which they were added. Any item can be removed in constant time. So can a
 * Set's, but a Set that changes all the time keeps allocating tables, which keep garbage alive.
 */
export class LinkedList<T extends Linked<T>> {
  length = 0;
  first: T | undefined = undefined;
  private last: T | undefined = undefined;

  add(item: T): void {
    item.previous = this.last;
    if (this.last) this.last.next = item;
    else this.first = item;
    this.last = item;
    this.length++;
  }

  /** Does nothing if the item is not in the list. */
  remove(item: T): void {
    const { previous: ahead, next: behind } = item;
    if (!ahead && this.first !== item) return;
    if (ahead) ahead.next = behind;
    else this.first = behind;
    if (behind) behind.previous = ahead;
    else this.last = ahead;
    item.previous = item.next = undefined;
    this.length--;
  }
}
