const KEPT_CAPACITY = 1024;

/** First in, first out, in constant time; `Array.shift` is linear once an array is large. */
export class Queue<T> {
  length = 0;
  // A ring whose capacity is a power of two, so that a mask wraps the index.
  private ring: (T | undefined)[] = [];
  private head = 0;

  push(item: T): void {
    if (this.length === this.ring.length) this.grow();
    this.ring[(this.head + this.length++) & (this.ring.length - 1)] = item;
  }

  /** The oldest item. The queue must not be empty. */
  peek(): T {
    return this.ring[this.head] as T;
  }

  /** Removes the oldest item. The queue must not be empty. */
  shift(): T {
    const item = this.ring[this.head] as T;
    this.ring[this.head] = undefined;
    this.head = (this.head + 1) & (this.ring.length - 1);
    if (--this.length === 0 && this.ring.length > KEPT_CAPACITY) this.clear();
    return item;
  }

  clear(): void {
    this.ring = [];
    this.head = this.length = 0;
  }

  private grow(): void {
    const larger = new Array<T | undefined>(Math.max(4, this.length * 2));
    for (let i = 0; i < this.length; i++) {
      larger[i] = this.ring[(this.head + i) & (this.length - 1)];
    }
    this.ring = larger;
    this.head = 0;
  }
}
