/**
 * Items by a name, such as a user's. A name is removed with its last item. Most names have one item,
 * which is kept without a Set, so an item must not be a Set itself.
 */
export class Groups<Item> {
  private readonly groups = new Map<string, Item | Set<Item>>();

  add(name: string, item: Item): void {
    const group = this.groups.get(name) ?? item;
    if (group instanceof Set) group.add(item);
    else this.groups.set(name, group === item ? item : new Set([group, item]));
  }

  delete(name: string, item: Item): void {
    const group = this.groups.get(name);
    const wasLast = group instanceof Set ? group.delete(item) && group.size === 0 : group === item;
    if (wasLast) this.groups.delete(name);
  }

  /** The items that have this name. The Set may change as they come and go. */
  get(name: string): ReadonlySet<Item> {
    const group = this.groups.get(name);
    return group instanceof Set ? group : new Set(group === undefined ? [] : [group]);
  }

  /** A copy of the items that have this name or, with no name, of all. */
  list(name?: string): Item[] {
    const names = name === undefined ? [...this.groups.keys()] : [name];
    return names.flatMap((each) => [...this.get(each)]);
  }
}
