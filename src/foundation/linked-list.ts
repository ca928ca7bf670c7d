/** A member of one `LinkedList` at a time. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/**
 * Members in the order of their joining, any of which can leave. A Set would do, but one that is
 * added to and deleted from all the time keeps making tables, which hold garbage alive.
 */
export class LinkedList<T extends Linked<T>> {
  length = 0;
  first: T | undefined = undefined;
  private last: T | undefined = undefined;

  add(member: T): void {
    member.previous = this.last;
    if (this.last) this.last.next = member;
    else this.first = member;
    this.last = member;
    this.length++;
  }

  /** Does nothing if it is no member. */
  remove(member: T): void {
    const { previous: ahead, next: behind } = member;
    if (!ahead && this.first !== member) return;
    if (ahead) ahead.next = behind;
    else this.first = behind;
    if (behind) behind.previous = ahead;
    else this.last = ahead;
    member.previous = member.next = undefined;
    this.length--;
  }
}
