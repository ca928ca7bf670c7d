// A cursor holds the text of an ObjectId or a UUID, and `read` must get the id itself. Only the
// driver's own class will do, and this package does not load the driver. So the class is taken from
// a key that the driver has given.
import { idType, isBsonId } from '../rules/conditions/operands.js';

type IdClass = new (text: string) => unknown;

/** An id as a cursor holds it. */
export class StoredId {
  constructor(
    readonly type: string,
    readonly text: string,
  ) {}
}

/** The classes of the ids in the keys that it has been shown. */
export class SeenIdClasses {
  /** Null once two classes have been seen for one type, as with two versions of the driver. */
  private readonly byType = new Map<string | undefined, IdClass | null>();

  learnFrom(key: unknown): void {
    for (const part of [key].flat(Infinity)) {
      if (!isBsonId(part)) continue;
      const [known, seen] = [this.byType.get(idType(part)), part.constructor as IdClass];
      this.byType.set(idType(part), known === undefined || known === seen ? seen : null);
    }
  }

  /** The key with each `StoredId` made an id again. Undefined if a class is not known. */
  restore(key: unknown): unknown {
    if (Array.isArray(key)) {
      const parts = key.map((part) => this.restore(part));
      return parts.includes(undefined) ? undefined : parts;
    }
    if (!(key instanceof StoredId)) return key;
    const Id = this.byType.get(key.type);
    return Id ? new Id(key.text) : undefined;
  }
}
