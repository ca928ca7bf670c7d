// Estimates the memory that a stream's elements take, from a sample of them.
import { types } from 'node:util';
import { isMap, isSet } from '../../foundation/built-ins.js';

// About what V8 needs for an object or a string of its own, and for each slot in an object.
const HEADER_BYTES = 24;
const SLOT_BYTES = 8;

/** One sample looks at no more than this many objects, and this many members of a collection. */
const MOST_OBJECTS = 200;
const MOST_MEMBERS = 8;

/** A short queue is not sampled, and a long one at every 61st element. */
const LEAST_WAITING = 8;
const LONGEST_GAP = 61;

/** The average size of the elements that wait in one queue. */
export class ElementSize {
  average = 0;
  private sampledAt = 0;
  private samples = 0;
  /** The parts of earlier samples. One that comes again is shared, and takes no more memory. */
  private counted: WeakSet<object> | undefined = undefined;
  private objectsLeft = 0;

  /**
   * Takes a sample if one is due. `added` counts all the elements so far, and `elementAt` gives one
   * of the `waiting` ones, counted from the newest.
   */
  update(added: number, waiting: number, elementAt: (fromNewest: number) => unknown): void {
    const gap = added - this.sampledAt;
    if (waiting < LEAST_WAITING || gap < Math.min(2 ** this.samples, LONGEST_GAP)) return;
    this.sampledAt = added;
    // The sample stands for the waiting elements that came since the last one.
    const fresh = Math.min(gap, waiting);
    // The offset keeps the samples from falling in step with a pattern in the elements.
    const offset = (this.samples++ * 7) % fresh;
    // Measure a neighbour first, so that what all elements share, such as a parent, is not counted.
    if (!this.counted) this.measure(elementAt((offset + 1) % waiting));
    const size = this.measure(elementAt(offset));
    this.average = Math.round(this.average + ((size - this.average) * fresh) / waiting);
  }

  private measure(element: unknown): number {
    this.counted ??= new WeakSet();
    this.objectsLeft = MOST_OBJECTS;
    try {
      return this.sizeOf(element, true);
    } catch {
      // A Proxy may refuse to be looked at.
      return HEADER_BYTES;
    }
  }

  private sizeOf(value: unknown, isElement = false): number {
    if (typeof value === 'string') return HEADER_BYTES + value.length;
    if (typeof value !== 'object' || value === null || this.objectsLeft-- <= 0) return 0;
    if (this.counted?.has(value)) return 0;
    // Most elements are flat, and need no entry.
    if (!isElement) this.counted?.add(value);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value))
      return HEADER_BYTES + value.byteLength;
    if (Array.isArray(value)) return this.sizeOfMembers(this.spreadOver(value), value.length);
    if (isMap(value) || isSet(value)) return this.sizeOfMembers(value, value.size);
    // Descriptors, so that no getter runs.
    return Object.keys(value).reduce(
      (sum, key) =>
        sum + SLOT_BYTES + this.sizeOf(Object.getOwnPropertyDescriptor(value, key)?.value),
      HEADER_BYTES,
    );
  }

  /** Members from all over a list, and other ones for each sample. */
  private spreadOver(list: readonly unknown[]): readonly unknown[] {
    if (list.length <= MOST_MEMBERS) return list;
    const step = list.length / MOST_MEMBERS;
    const first = (this.samples * 7) % Math.ceil(step);
    return Array.from({ length: MOST_MEMBERS }, (_, i) => list[first + Math.floor(i * step)]);
  }

  private sizeOfMembers(members: Iterable<unknown>, count: number): number {
    let [seen, bytes] = [0, 0];
    for (const member of members) {
      bytes += this.sizeOf(member);
      if (++seen === MOST_MEMBERS) break;
    }
    return HEADER_BYTES + count * (SLOT_BYTES + bytes / Math.max(seen, 1));
  }
}
