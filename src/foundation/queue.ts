const FIRST_CHUNK = 8;
const LARGEST_CHUNK = 1024;

interface Chunk<T> {
  readonly items: (T | undefined)[];
  next: Chunk<T> | undefined;
}

// Shared by every empty queue and never written to, so an idle stream holds no array.
const NO_CHUNK: Chunk<never> = { items: [], next: undefined };

/**
 * First in, first out. Linked chunks, since both `Array.shift` and regrowing copy a large backlog.
 */
export class Queue<T> {
  length = 0;
  private first: Chunk<T> = NO_CHUNK;
  private last: Chunk<T> = NO_CHUNK;
  private spare: Chunk<T> = NO_CHUNK;
  private head = 0;
  private tail = 0;

  push(item: T): void {
    if (this.tail === this.last.items.length) this.extend();
    this.last.items[this.tail++] = item;
    this.length++;
  }

  /** The oldest item. The queue must not be empty. */
  peek(): T {
    return this.first.items[this.head] as T;
  }

  /** Removes the oldest item. The queue must not be empty. */
  shift(): T {
    const { items, next } = this.first;
    const item = items[this.head] as T;
    items[this.head++] = undefined;
    if (--this.length === 0) this.head = this.tail = 0;
    else if (next && this.head === items.length) {
      // Unlinked, or a chunk that has grown old would keep every later one alive.
      this.first.next = undefined;
      this.spare = this.first;
      this.first = next;
      this.head = 0;
    }
    return item;
  }

  clear(): void {
    this.first = this.last = this.spare = NO_CHUNK;
    this.head = this.tail = this.length = 0;
  }

  private extend(): void {
    // Small steps, since a thousand streams that fall behind together all grow at once.
    const size = Math.min(Math.max(FIRST_CHUNK, this.length >> 2), LARGEST_CHUNK);
    const fits = this.spare.items.length * 2 >= size;
    const chunk = fits ? this.spare : { items: new Array<T | undefined>(size), next: undefined };
    this.spare = NO_CHUNK;
    if (this.length === 0) this.first = chunk;
    else this.last.next = chunk;
    this.last = chunk;
    this.tail = 0;
  }
}
