// Takes the members out of an emission, and builds its copy from those that are left.
// Nothing here asks a rule or waits for one.
import { isMap } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isThenable } from '../../foundation/type-checks.js';
import { throwConfigError, typeOf } from '../../foundation/validate.js';
import { isCollection, Members } from './members.js';
import type { MembersPlace } from './place.js';
import { holdsElements, screenEntries, type Screen } from './screen.js';
import type { PlaceKey } from './types.js';

/** An emission, taken apart. */
export interface Parts {
  /** What the rule judges, in order. */
  readonly members: readonly unknown[];
  /**
   * Builds the copy. From `start` on, `results` has for each member what is
   * delivered for it, or `NOTHING`.
   */
  rebuild(results: readonly unknown[], start: number): unknown;
}

type Holder = Record<PlaceKey, unknown>;

/** An object with a collection under the key of `each`. Its kept keys are read when it arrives. */
class Parent implements Parts {
  readonly members: readonly unknown[];
  private readonly copy: Holder;

  /** There is no `list` if the collection is `null` or missing. */
  constructor(
    holder: Holder,
    private readonly each: PlaceKey,
    private readonly keep: readonly PlaceKey[],
    private readonly list: Members | null | undefined,
  ) {
    this.members = list?.members ?? [];
    const copy = (this.copy = (Array.isArray(holder) ? [] : {}) as Holder);
    if (list !== undefined) copy[each] = null;
    for (const key of keep) {
      const value = holder[key];
      if (value !== undefined) copy[key] = value;
    }
  }

  rebuild(results: readonly unknown[], start: number): unknown {
    const { list, copy } = this;
    if (!list) return copy;
    const filtered = (copy[this.each] = list.rebuild(results, start));
    // A kept key may be a second name for the collection.
    for (const key of this.keep) if (copy[key] === list.collection) copy[key] = filtered;
    return copy;
  }
}

/** A collection of parents. Their members are asked about together. */
class Parents implements Parts {
  readonly members: unknown[] = [];

  constructor(
    private readonly list: Members,
    private readonly parents: readonly (Parent | null | undefined)[],
  ) {
    for (const parent of parents) {
      if (parent) for (const member of parent.members) this.members.push(member);
    }
  }

  rebuild(results: readonly unknown[]): unknown {
    const copies: unknown[] = [];
    let start = 0;
    for (const parent of this.parents) {
      copies.push(parent && parent.rebuild(results, start));
      start += parent?.members.length ?? 0;
    }
    return this.list.rebuild(copies);
  }
}

/** Takes apart the emissions of one check. */
export class Splitter {
  private readonly option: string;

  /**
   * `screen` is for members that a rule judges. Without it they get a shape, and those of a Map are
   * its values and not its entries.
   */
  constructor(
    check: string,
    private readonly place: MembersPlace,
    private readonly screen: Screen | undefined,
  ) {
    this.option = `${check} each`;
  }

  /** Throws if the emission does not fit `each`. */
  split(emission: unknown): Parts {
    const { each } = this.place;
    if (each === true) {
      if (isCollection(emission)) return this.membersOf(emission);
      const fix =
        "Give an array, a Set or a Map, or say where that is, as in each: 'items', keep: [].";
      throwConfigError(this.option, emission, fix);
    }
    const isList =
      typeof each === 'string' &&
      isCollection(emission) &&
      !isCollection(Reflect.get(emission, each));
    if (!isList) return this.parentOf(emission, each);
    const list = new Members(emission, true);
    const parents = list.members.map((value) =>
      value === null || value === undefined ? value : this.parentOf(value, each),
    );
    return new Parents(list, parents);
  }

  private membersOf(collection: Iterable<unknown>): Members {
    const { screen } = this;
    const list = new Members(collection, !screen);
    if (!screen) return list;
    if (!Array.isArray(collection) && isMap(collection)) screenEntries(this.option, collection);
    else for (const member of list.members) screen(member);
    return list;
  }

  private parentOf(value: unknown, each: PlaceKey): Parent {
    const holder = Object(value) as Holder;
    const found = holder[each];
    const list = isCollection(found) ? this.membersOf(found) : this.absent(value, each, found);
    return new Parent(holder, each, this.place.keep, list);
  }

  /** Returns a collection that is `null` or missing. Throws for anything else in its place. */
  private absent(value: unknown, each: PlaceKey, found: unknown): null | undefined {
    const holder = Object(value) as Holder;
    const key = JSON.stringify(each);
    const [firstName = '', ...rest] = String(each).split('.');
    if (found === undefined && rest.length > 0 && firstName in holder) {
      const fix =
        'It takes one key. Move the collection to the top of the object before the filter.';
      throw new ConfigurationError(this.option, `the dotted path ${key}`, fix);
    }
    // The content of a Promise or an iterator is not in its properties, so a copy would lose it.
    const isRecord = Array.isArray(value)
      ? typeof each === 'number'
      : holder === value && (each in holder || !(isThenable(holder) || holdsElements(holder)));
    if (isRecord && (found === null || found === undefined)) return found;
    const received = `${typeOf(value)} with ${typeOf(found)} as its ${key}`;
    const fix = 'Give an object with an array, a Set or a Map there, or a list of such objects.';
    throw new ConfigurationError(this.option, received, fix);
  }
}
