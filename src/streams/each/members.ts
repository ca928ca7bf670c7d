import { NOTHING } from '../../core/step.js';
import { isMap, isSet } from '../../foundation/built-ins.js';
import { tagOf } from '../../foundation/type-checks.js';

/** Whether the value is an array, a Set or a Map. */
export function isCollection(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || isSet(value) || isMap(value);
}

/** What a collection's copy is. MobX's Maps and Sets have only the tag. */
function sortOf(collection: object): 'array' | 'Map' | 'Set' {
  if (Array.isArray(collection)) return 'array';
  if (isMap(collection) || tagOf(collection) === 'Map') return 'Map';
  return isSet(collection) || tagOf(collection) === 'Set' ? 'Set' : 'array';
}

/** A collection of the same sort with only these members. For a Map they are entries. */
export function collectionLike(collection: object, kept: unknown[]): unknown {
  const sort = sortOf(collection);
  if (sort === 'array') return kept;
  return sort === 'Map' ? new Map(kept as [unknown, unknown][]) : new Set(kept);
}

/** A collection's members as they were when it arrived: the source may change it meanwhile. */
export class Members {
  readonly members: unknown[];
  private readonly keys: unknown[] | undefined = undefined;

  /** A Map's members are its entries, or with `byValue` its values. */
  constructor(
    readonly collection: Iterable<unknown>,
    byValue: boolean,
  ) {
    this.members = [...collection];
    if (!byValue || sortOf(collection) !== 'Map') return;
    const entries = this.members as [unknown, unknown][];
    this.keys = entries.map(([key]) => key);
    this.members = entries.map(([, value]) => value);
  }

  /**
   * Builds the copy. From `start` on, `results` has for each member what is
   * delivered for it, or `NOTHING`.
   */
  rebuild(results: readonly unknown[], start = 0): unknown {
    const { keys, members } = this;
    const kept: unknown[] = [];
    for (let index = 0; index < members.length; index++) {
      const result = results[start + index];
      if (result !== NOTHING) kept.push(keys ? [keys[index], result] : result);
    }
    return collectionLike(this.collection, kept);
  }
}
