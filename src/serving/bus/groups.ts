/** Sets of items by a user's name or a session's id. A set is removed with its last item. */
export class Groups<Item> {
  private readonly sets = new Map<string, Set<Item>>();

  add(name: string, item: Item): void {
    this.sets.set(name, (this.sets.get(name) ?? new Set<Item>()).add(item));
  }

  delete(name: string, item: Item): void {
    const set = this.sets.get(name);
    if (set?.delete(item) && set.size === 0) this.sets.delete(name);
  }

  /** A copy, which stays as it is while its items come and go. */
  get(name: string): Item[] {
    return [...(this.sets.get(name) ?? [])];
  }

  all(): Item[] {
    return [...this.sets.values()].flatMap((set) => [...set]);
  }
}
