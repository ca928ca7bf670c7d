import { isObject, mayHoldOthers } from '../../foundation/type-checks.js';
import type { Cancel } from '../../foundation/clock.js';
import type { Clause, Reduced } from './clauses.js';
import { readField, type Field } from './field.js';

/** A field that some entries test, with the values that the current event has there. */
interface SharedField extends Field {
  readonly name: string;
  users: number;
  values: Set<unknown>;
}

/** The items whose clause ends here, and the further lookups of those whose clause goes on. */
class Branch<Item> {
  items: Set<Item> | undefined = undefined;
  next: Map<SharedField, Map<unknown, Branch<Item>>> | undefined = undefined;

  constructor(
    private readonly from?: { parent: Branch<Item>; field: SharedField; value: unknown },
  ) {}

  /** The branch for events that have this value too. */
  grow(field: SharedField, value: unknown): Branch<Item> {
    this.next ??= new Map();
    const byValue = this.next.get(field) ?? new Map<unknown, Branch<Item>>();
    const branch = byValue.get(value) ?? new Branch({ parent: this, field, value });
    this.next.set(field, byValue.set(value, branch));
    return branch;
  }

  /** Takes the branch off its parent, if it leads to no item. */
  prune(): void {
    if (!this.from || this.items?.size || this.next?.size) return;
    const { parent, field, value } = this.from;
    const byValue = parent.next?.get(field);
    if (byValue?.delete(value) && byValue.size === 0) parent.next?.delete(field);
    parent.prune();
  }

  visit(found: (item: Item) => void): void {
    this.items?.forEach(found);
    this.next?.forEach((byValue, { values }) => {
      for (const value of values.size < byValue.size ? values : byValue.keys())
        if (values.has(value)) byValue.get(value)?.visit(found);
    });
  }
}

/**
 * Finds the items whose condition may select an event. It is a tree with one level for each lookup
 * of a clause, so that `{ tenant, owner }` is found only by an event that has both values.
 */
export class ConditionIndex<Item> {
  private readonly root = new Branch<Item>();
  private readonly fields = new Map<string, SharedField>();

  /** Adds an item that is not in the index. Returns the function that takes it out, to call once. */
  add(item: Item, { clauses, needed }: Reduced): Cancel {
    const [ends, used] = [[] as Branch<Item>[], new Set<SharedField>()];
    const insert = (branch: Branch<Item>, [lookup, ...rest]: Clause): void => {
      if (lookup) {
        const field = this.use(lookup.field, used);
        for (const value of lookup.values) insert(branch.grow(field, value), rest);
      } else {
        (branch.items ??= new Set()).add(item);
        ends.push(branch);
      }
    };
    for (const clause of clauses) insert(this.root, clause);
    for (const field of needed) this.use(field, used);
    return () => {
      for (const end of ends) if (end.items?.delete(item)) end.prune();
      for (const field of used) if (--field.users === 0) this.fields.delete(field.name);
    };
  }

  /**
   * Calls `found` once or more for each item that may want the event. Returns false instead if the
   * event lacks a field, since the rules must then say what that means.
   */
  find(event: unknown, found: (item: Item) => void): boolean {
    if (!isObject(event) || mayHoldOthers(event)) return false;
    for (const field of this.fields.values())
      if (!readField(event, field, (field.values = new Set()))) return false;
    this.root.visit(found);
    return true;
  }

  private use({ steps, type }: Field, used: Set<SharedField>): SharedField {
    const name = JSON.stringify([steps, type]);
    const field = this.fields.get(name) ?? { steps, type, name, users: 0, values: new Set() };
    this.fields.set(name, field);
    if (!used.has(field)) field.users++;
    used.add(field);
    return field;
  }
}
