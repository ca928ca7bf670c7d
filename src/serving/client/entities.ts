/** A change to a copy: a `set` or a `remove`. */
export interface Change {
  readonly type: string;
  readonly key: unknown;
  readonly value: unknown;
}

type Entries = Map<unknown, unknown>;

/** Carries out a change. */
export function applyChange(entries: Entries, { type, key, value }: Change): void {
  if (type === 'set') entries.set(key, value);
  else entries.delete(key);
}

/** What a series of versions share: `latest` is `first` after all of `changes`. */
interface History {
  readonly first: Entries;
  readonly changes: Change[];
  readonly latest: Entries;
}

/**
 * A version of a copy's entities, which never changes. The newest version reads a Map that is
 * changed in place, so a change copies nothing. An older one, if it is read, replays the changes.
 */
export class Entities implements ReadonlyMap<unknown, unknown> {
  private readonly changeCount: number;
  private replayed: Entries | undefined = undefined;

  private constructor(private readonly history: History) {
    this.changeCount = history.changes.length;
  }

  /** The version with these entries, which the caller must not change again. */
  static of(first: Entries = new Map()): Entities {
    return new Entities({ first, changes: [], latest: new Map(first) });
  }

  /** The next version. Call it only on the newest. */
  after(change: Change): Entities {
    const { latest } = this.history;
    // One copy for as many changes as there are entities keeps the history short, at a constant cost.
    const { history } = this.changeCount >= latest.size ? Entities.of(latest) : this;
    history.changes.push(change);
    applyChange(history.latest, change);
    return new Entities(history);
  }

  get size(): number {
    return this.map.size;
  }

  get(key: unknown): unknown {
    return this.map.get(key);
  }

  has(key: unknown): boolean {
    return this.map.has(key);
  }

  // Each iterator has a list of its own, since a loop may await while the Map changes.
  keys(): MapIterator<unknown> {
    return [...this.map.keys()].values();
  }

  values(): MapIterator<unknown> {
    return [...this.map.values()].values();
  }

  entries(): MapIterator<[unknown, unknown]> {
    return [...this.map].values();
  }

  [Symbol.iterator](): MapIterator<[unknown, unknown]> {
    return this.entries();
  }

  forEach(visit: (value: unknown, key: unknown, all: this) => void, thisArg?: unknown): void {
    for (const [key, value] of this.map) visit.call(thisArg, value, key, this);
  }

  private get map(): Entries {
    const { first, changes, latest } = this.history;
    if (this.changeCount === changes.length) return latest;
    if (this.replayed) return this.replayed;
    const entries = (this.replayed = new Map(first));
    for (const change of changes.slice(0, this.changeCount)) applyChange(entries, change);
    return entries;
  }
}
