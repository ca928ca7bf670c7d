// Safety net. Without `keep`, the collection's siblings (the other properties of the object that
// has the collection) are copied too, and no rule has judged them.
// It catches: a sibling that refers to a member which was dropped or lost fields; a collection
// under another key when the key of `each` is missing; a copy whose `toJSON` or getters throw.
// It misses: a copy of a member (it warns instead, unless that is a string or a number), a granted
// member's own reference to a denied one, a class's methods, and what search.ts misses.
// The sound form is `keep`.
import { isDate, isPromise } from '../../foundation/built-ins.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { hasMethod, invoke, isObject } from '../../foundation/type-checks.js';
import { warn } from '../../foundation/warn.js';
import { inheritedGetters } from '../inherited-getters.js';
import { holdsCollection, rawOf, reaches } from './search.js';

/** An object that has the collection, and the copy of it that is about to be delivered. */
export interface Copied {
  readonly original: object;
  readonly copy: object;
}

/** What the filter did to one collection. */
export interface Change {
  readonly collection: unknown;
  readonly copy: unknown;
  /** The collection's members. `after` has the result for each, at the same index. */
  readonly before: readonly unknown[];
  readonly after: readonly unknown[];
  /** Whether the members are a Map's `[key, value]` pairs. */
  readonly areEntries: boolean;
}

const USE_KEEP = "Name what to deliver beside the collection, as in keep: ['total'].";

/** The objects that would reveal one of the members if a sibling referred to them. */
function identitiesIn(changes: readonly Change[], side: 'before' | 'after'): Set<unknown> {
  const identities = new Set<unknown>();
  for (const change of changes) {
    // A Map makes new pairs each time it is read, so a sibling can refer only to its keys and
    // values.
    for (const member of change.areEntries ? change[side].flat() : change[side]) {
      if (!isObject(member)) continue;
      identities.add(rawOf(member));
      // In a Relay connection, `nodes` lists the same objects as each edge's `node`.
      if ('node' in member && isObject(member.node)) identities.add(rawOf(member.node));
    }
  }
  return identities;
}

/** Whether reading works on the original and throws on its copy, which has no `#private` fields. */
function failsOnCopy({ original, copy }: Copied, read: (object: object) => unknown): boolean {
  const throws = (object: object): boolean => {
    try {
      const result = read(object);
      if (isPromise(result)) result.catch(() => undefined);
      return false;
    } catch {
      return true;
    }
  };
  return throws(copy) && !throws(original);
}

/** Runs the code that `JSON.stringify` would run on the object itself. */
function serialize(object: object): unknown {
  return 'toJSON' in object && hasMethod(object, 'toJSON')
    ? invoke(object, 'toJSON')
    : Object.values(object);
}

/**
 * The prototypes whose getters were tried. A getter may start a query, so each is tried only once.
 */
const triedPrototypes = new WeakSet<object>();

/** Checks the copies that one filter makes. It warns about siblings once. */
export class SiblingCheck {
  private warnedOfSiblings = false;
  private warnedOfKey = false;

  constructor(
    private readonly option: string,
    private readonly each: string,
  ) {}

  /** Throws if one of an emission's copies must not be delivered. */
  check(
    parents: readonly Copied[],
    changes: readonly Change[],
    stream: object,
    isList: boolean,
  ): void {
    for (const parent of parents) this.requireUsableCopy(parent);
    this.requireKey(parents, isList);
    const changed = changes.filter(({ before, after }) =>
      before.some((member, index) => !Object.is(member, after[index])),
    );
    if (changed.length === 0) return;
    if (parents.some(({ copy }) => Object.hasOwn(copy, 'toJSON'))) {
      const received =
        'an object with a "toJSON" of its own, which may write the unfiltered members';
      throw new ConfigurationError(this.option, received, USE_KEEP);
    }
    const filtered = new Set(changes.map(({ copy }) => copy));
    const siblings = parents.flatMap(({ copy }) =>
      Object.entries(copy as Record<string, unknown>)
        .filter(([, value]) => isObject(value) && !isDate(value) && !filtered.has(value))
        .map(([key, value]) => ({ key, value })),
    );
    if (siblings.length === 0) return;
    const granted = identitiesIn(changes, 'after');
    const hidden = identitiesIn(changed, 'before');
    for (const identity of granted) hidden.delete(identity);
    for (const { collection } of changed) hidden.add(rawOf(collection));
    const unjudged = siblings.filter(({ value }) => !granted.has(rawOf(value)));
    const leadsToHidden = (value: unknown): boolean => reaches(value, hidden, stream, this.option);
    if (leadsToHidden(unjudged.map(({ value }) => value))) {
      const { key } = unjudged.find(({ value }) => leadsToHidden(value)) ?? { key: 'other data' };
      const received = `an object whose "${key}" leads to a member that was dropped or lost fields`;
      throw new ConfigurationError(this.option, received, USE_KEEP);
    }
    if (this.warnedOfSiblings || unjudged.length === 0) return;
    this.warnedOfSiblings = true;
    const keys = [...new Set(unjudged.map(({ key }) => `"${key}"`))].join(', ');
    const risk = `delivered ${keys} unchecked, which may hold a copy of what was withheld`;
    warn(`${this.option} filtered "${this.each}" but ${risk}. ${USE_KEEP}`);
  }

  /**
   * Throws or warns if a parent lacks the key of `each`. The key may be misspelt, or the emission
   * may itself be the list of rows that the rule was meant to judge.
   */
  private requireKey(parents: readonly Copied[], isList: boolean): void {
    const withoutKey = parents.filter(({ original }) => !Object.hasOwn(original, this.each));
    if (withoutKey.length === 0) return;
    const fix = `Correct the key. If the collection is optional: ${USE_KEEP}`;
    if (isList && withoutKey.length === parents.length) {
      throw new ConfigurationError(this.option, `a list in which nothing has "${this.each}"`, fix);
    }
    const problem = `an object with no "${this.each}" of its own`;
    if (withoutKey.some(({ copy }) => holdsCollection(Object.values(copy)))) {
      throw new ConfigurationError(this.option, `${problem}, but with another collection`, fix);
    }
    if (!this.warnedOfKey)
      warn(`${this.option} delivered ${problem}, and checked none of it. ${fix}`);
    this.warnedOfKey = true;
  }

  private requireUsableCopy(parent: Copied): void {
    const cause = 'throws on a copy, as one that reads a #private field does';
    if (failsOnCopy(parent, serialize)) {
      const received = `an object whose toJSON or own getter ${cause}`;
      throw new ConfigurationError(this.option, received, USE_KEEP);
    }
    const { original, copy } = parent;
    const prototype = Reflect.getPrototypeOf(copy);
    if (!prototype || triedPrototypes.has(prototype)) return;
    triedPrototypes.add(prototype);
    // Call the getters on an object that inherits from the copy, so that a value which a getter
    // caches on `this` is not delivered.
    const trial = { original, copy: Object.create(copy) as object };
    const key = inheritedGetters(copy).find((name) =>
      failsOnCopy(trial, (it) => Reflect.get(it, name)),
    );
    // Only a warning: a program that never reads this getter works.
    if (key) warn(`${this.option} copied an object whose getter "${key}" ${cause}. ${USE_KEEP}`);
  }
}
