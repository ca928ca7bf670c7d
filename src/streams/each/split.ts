// Takes the members out of an emission, and builds its copy from those that are left.
// Nothing here asks a rule or waits for one.
import { NOTHING } from '../../core/step.js';
import { isMap, isSet } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isAsyncIterable, isAwaitable } from '../../foundation/type-checks.js';
import { throwConfigError, typeOf } from '../../foundation/validate.js';
import type { Place } from './place.js';
import { rawOf } from './search.js';
import { SiblingCheck, type Change, type Copied } from './siblings.js';
import type { PlaceKey } from './types.js';

/** An emission, taken apart. */
export interface Parts {
  /** What the rule judges, in order. A snapshot: the source may change its collection meanwhile. */
  readonly members: readonly unknown[];
  /** Builds the copy. `results` has, for each member, what is delivered for it or `NOTHING`. */
  rebuild(results: readonly unknown[]): unknown;
}

/** Whether the value is an array, a Set or a Map. */
export function isCollection(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || isSet(value) || isMap(value);
}

/** A collection of the same sort with only these members. For a Map they are entries. */
export function collectionLike(collection: unknown, kept: unknown[]): unknown {
  if (Array.isArray(collection)) return kept;
  return isMap(collection) ? new Map(kept as [unknown, unknown][]) : new Set(kept);
}

/** A collection's parts. A Map's members are its entries, or with `byValue` its values. */
function partsOfCollection(collection: Iterable<unknown>, byValue: boolean): Parts {
  const keys = byValue && isMap(collection) ? [...collection.keys()] : undefined;
  return {
    members: keys ? [...(collection as Map<unknown, unknown>).values()] : [...collection],
    rebuild(results) {
      const kept: unknown[] = [];
      for (let index = 0; index < results.length; index++) {
        const result = results[index];
        if (result !== NOTHING) kept.push(keys ? [keys[index], result] : result);
      }
      return collectionLike(collection, kept);
    },
  };
}

type Holder = Record<PlaceKey, unknown>;

/** An object with a collection under the key of `each`, as it was when it arrived. */
interface Parent {
  readonly holder: Holder;
  readonly collection: unknown;
  /** Missing if the collection is `null` or missing. */
  readonly parts: Parts | undefined;
  /** The properties of its copy, with the collection still unfiltered. */
  readonly properties: [PlaceKey, PropertyDescriptor][];
}

const ownValue = (holder: Holder, key: PlaceKey): unknown =>
  Object.getOwnPropertyDescriptor(holder, key)?.value;

/** Takes apart the emissions of one check. */
export class Splitter {
  private readonly option: string;
  private readonly siblings: SiblingCheck | undefined;

  /** With `byValue`, the members of a Map are its values and not its entries. */
  constructor(
    check: string,
    private readonly place: Place,
    private readonly byValue: boolean,
  ) {
    this.option = `${check} each`;
    this.siblings = place.keep ? undefined : new SiblingCheck(this.option, String(place.each));
  }

  /**
   * Throws if the emission does not fit `each`. `stream` is any object that stands for its stream.
   */
  split(emission: unknown, stream: object): Parts {
    const { each } = this.place;
    if (each === true) {
      if (isCollection(emission)) return partsOfCollection(emission, this.byValue);
      const fix = "Give an array, a Set or a Map, or say where that is, as in each: 'items'.";
      throwConfigError(this.option, emission, fix);
    }
    const isList =
      typeof each === 'string' &&
      isCollection(emission) &&
      !isCollection(Reflect.get(emission, each));
    const list = isList ? partsOfCollection(emission, true) : undefined;
    const given = list?.members ?? [emission];
    const parents = given.map((value) =>
      value === null || value === undefined ? undefined : this.read(value, each),
    );
    const lists = parents.map((parent) => parent?.parts?.members ?? []);
    const members = list ? lists.flat() : (lists[0] ?? []);
    const rebuild = (results: readonly unknown[]): unknown => {
      const copies = this.copyAll(parents, results, stream, isList).map(
        (copy, at) => copy ?? given[at],
      );
      return list ? list.rebuild(copies) : copies[0];
    };
    return { members, rebuild };
  }

  private read(value: unknown, each: PlaceKey): Parent {
    const holder = value as Holder;
    const { keep } = this.place;
    const collection = this.collectionIn(value, each);
    const parts = isCollection(collection)
      ? partsOfCollection(collection, this.byValue)
      : undefined;
    const stored = parts && ownValue(holder, each);
    const keys = keep ? [each, ...keep] : Object.keys(holder);
    if (!keep && parts && !keys.includes(String(each))) keys.push(each);
    const properties: Parent['properties'] = [];
    for (const key of keys) {
      const own = Object.getOwnPropertyDescriptor(holder, key);
      const isEach = String(key) === String(each);
      // A getter moves to the copy, where `this.items` is the filtered collection.
      if (!keep && !isEach && own?.get) properties.push([key, own]);
      else {
        // Compared by descriptor, since a Proxy may give a new wrapper on every read.
        const isSame = isEach || (!!stored && own?.value === stored);
        const value = isSame ? collection : holder[key];
        if (value !== undefined || !keep) properties.push([key, { value, writable: true }]);
      }
    }
    return { holder, collection, parts, properties };
  }

  /** The collection under the key, which may be `null` or missing. */
  private collectionIn(value: unknown, each: PlaceKey): unknown {
    const holder = Object(value) as Holder;
    const { keep } = this.place;
    const collection = keep ? holder[each] : ownValue(holder, each);
    if (isCollection(collection)) return collection;
    const key = JSON.stringify(each);
    const [firstName = '', ...rest] = String(each).split('.');
    if (collection === undefined && rest.length > 0 && firstName in holder) {
      const fix =
        'It takes one key. Move the collection to the top of the object before the filter.';
      throw new ConfigurationError(this.option, `the dotted path ${key}`, fix);
    }
    if (!keep && collection === undefined && holder[each] !== undefined) {
      const fix = "Add keep, which reads getters and names what else to deliver: keep: ['total'].";
      throw new ConfigurationError(this.option, `an object whose ${key} is a getter`, fix);
    }
    // The content of a Promise or an iterator is not in its properties, so a copy would lose it.
    const isRecord = Array.isArray(value)
      ? typeof each === 'number'
      : typeof value === 'object' &&
        (each in holder ||
          !(Symbol.iterator in holder || isAwaitable(value) || isAsyncIterable(value)));
    if (isRecord && (collection === null || collection === undefined)) return collection;
    const received = `${typeOf(value)} with ${typeOf(collection)} as its ${key}`;
    const fix = 'Give an object with an array, a Set or a Map there, or a list of such objects.';
    throw new ConfigurationError(this.option, received, fix);
  }

  private copyAll(
    parents: readonly (Parent | undefined)[],
    results: readonly unknown[],
    stream: object,
    isList: boolean,
  ): unknown[] {
    // By original collection, so that every key which holds one gets the filtered one.
    const filtered = new Map<unknown, unknown>();
    const changes: Change[] = [];
    let start = 0;
    for (const parent of parents) {
      if (!parent?.parts) continue;
      const { collection, parts } = parent;
      const after = results.slice(start, (start += parts.members.length));
      const copy = parts.rebuild(after);
      filtered.set(rawOf(collection), copy);
      const areEntries = isMap(collection) && !this.byValue;
      changes.push({ collection, copy, before: parts.members, after, areEntries });
    }
    const copies = parents.map((parent) => parent && this.copy(parent, filtered));
    this.siblings?.check(
      copies.filter((each) => each !== undefined),
      changes,
      stream,
      isList,
    );
    return copies.map((each) => each?.copy);
  }

  private copy({ holder, properties }: Parent, filtered: Map<unknown, unknown>): Copied {
    const prototype = this.place.keep ? Object.prototype : Reflect.getPrototypeOf(holder);
    const copy = (Array.isArray(holder) ? [] : Object.create(prototype)) as Holder;
    for (const [key, property] of properties) {
      const value = filtered.get(rawOf(property.value));
      if (value !== undefined) property.value = value;
      property.enumerable = property.configurable = true;
      // Defined and not assigned, so that neither a class's setter nor `__proto__` is triggered.
      Object.defineProperty(copy, key, property);
    }
    return { original: holder, copy };
  }
}
