// The one walk of a condition's tree. A target says only how to write each part.
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, throwConfigError } from '../foundation/validate.js';
import { operandType } from '../rules/conditions/operands.js';
import {
  ALL,
  and,
  ITEM,
  mapFields,
  memberTest,
  operandsOf,
  or,
  whenNull,
  type FieldTest,
  type MemberTest,
  type Need,
  type Tree,
  type ValueOrList,
} from '../rules/conditions/tree.js';
import type { Condition } from './condition.js';
import { rowsWithNoFailure } from './outcomes.js';

/**
 * Each field's column. Use `null` for a field that the database lacks: a widened condition then
 * selects every row in place of its tests.
 */
export type Columns<Column> = Readonly<Record<string, Column | null>>;

/** A written part of a condition, or else whether it holds for every row or for none. */
export type Written<Out> = Out | boolean;

/** A field as a target stores it. A method returns undefined for what the target cannot write. */
export interface Field<Out> {
  /** What the column holds, if the target has been told. 'records' may be one record or many. */
  readonly holds: 'value' | 'list' | 'records' | undefined;
  /** The fields of the list's members. */
  readonly members: Fields<Out>;
  /** Why a test of it may not be written, and what to do. */
  readonly refusal?: string | undefined;
  test(test: FieldTest): Written<Out> | undefined;
  /** For a test that cannot be written exactly: one that selects at least its rows. */
  wider?(test: FieldTest): Written<Out> | undefined;
  /** "Some member of the list is in `where`." The result must be false, or SQL's null, otherwise. */
  someMember(where: Out | true): Out | undefined;
  /** The same for a test of a list's plain values, if the target has a direct way to write it. */
  someItem?(test: FieldTest): Written<Out> | undefined;
  /**
   * For a database in which one field may hold a value in one row and a list in the next: the test
   * that it is a list. `someItem` must take a single value as a list of one.
   */
  isList?(): Out;
  /** For a field that may be missing, or of any type: the test that it is as a `where` needs. */
  fits?(need: Need): Written<Out>;
  /** For a list whose members have typed columns: `someMember`, for a test that no index serves. */
  someMisfit?(where: Out | true): Out;
  /** For JSON: the field at one of its keys. */
  child?(key: string): Field<Out>;
}

/** Finds a field. Gives null if the database lacks it, and undefined if it is not in `columns`. */
export type Fields<Out> = (name: string) => Field<Out> | null | undefined;

/** How to write each part of a condition in one query language. */
export interface Target<Out> {
  readonly name: string;
  readonly fields: Fields<Out>;
  /** How to tell it of a field that it does not know. */
  readonly toAddField?: string;
  join(kind: 'and' | 'or', parts: Out[]): Out;
  /** The rows that `part` does not select, including those on which it gives SQL's null. */
  not(part: Out): Out;
  native(fragment: unknown): Out;
}

/** Where in the tree the walk is. */
interface WalkState<Out> {
  readonly fields: Fields<Out>;
  /** The constant that selects the most rows here: false under "has no member". */
  readonly widest: boolean;
  readonly isInPolicy: boolean;
  /** The path of the enclosing lists, for messages: `'members.'`. */
  readonly prefix: string;
}

type AboutField = FieldTest | MemberTest | ValueOrList;

/** Joins written parts. Constants never reach the target: to several, an empty group is "every row". */
export function joinWritten<Out>(
  target: Pick<Target<Out>, 'join'>,
  kind: 'and' | 'or',
  given: readonly Written<Out>[],
): Written<Out> {
  const decisive = kind === 'or';
  if (given.includes(decisive)) return decisive;
  const parts = given.filter((part): part is Out => typeof part !== 'boolean');
  return parts.length > 1 ? target.join(kind, parts) : (parts[0] ?? !decisive);
}

/** The tree with the field `from` renamed to `to`. */
function moved(tree: Tree, from: string, to: string): Tree {
  return mapFields(tree, (field) => (field === from ? to : field));
}

/**
 * A test of a path such as `members.user`, rewritten as a test of the list `members`. A relation to
 * one row is a list too, which is empty where the element has null.
 */
function throughList(tree: AboutField, list: string): Tree {
  const rest = tree.field.slice(list.length + 1);
  const members = (has: MemberTest['has'], where: Tree): Tree =>
    memberTest({ field: list, has, of: 'records', where });
  switch (tree.kind) {
    case 'test':
      return tree.test === 'isNull'
        ? members('no', { ...tree, field: rest, test: 'isNotNull' })
        : members('some', { ...tree, field: rest });
    case 'members': {
      const inList: Tree = { ...tree, field: rest, has: 'some' };
      if (tree.of !== 'values') return members(tree.has, inList);
      const value = moved(tree.where, ITEM, rest);
      const isNullList: Tree = { kind: 'test', field: rest, test: 'isNull', ofList: true };
      return members(tree.has, {
        kind: 'valueOrList',
        field: rest,
        usually: 'value',
        value,
        list: or(inList, and(whenNull(tree.where), isNullList)),
      });
    }
    case 'valueOrList': {
      if (tree.usually === 'value') return tree.list;
      return or(
        members('some', moved(tree, tree.field, rest)),
        and(members('no', ALL), whenNull(tree.value)),
      );
    }
  }
}

/** The field of that name, which may be a path into JSON. */
function fieldNamed<Out>(name: string, fields: Fields<Out>): ReturnType<Fields<Out>> {
  const [field, dot] = [fields(name), name.lastIndexOf('.')];
  if (field !== undefined || dot < 0) return field;
  return fieldNamed(name.slice(0, dot), fields)?.child?.(name.slice(dot + 1));
}

class Writer<Out> {
  /** Whether a `where` that has been written can fail on some row of this database. */
  private mayFail = false;

  constructor(
    private readonly condition: Condition,
    private readonly target: Target<Out>,
  ) {}

  writeAll(): Written<Out> {
    const { fields } = this.target;
    const tree = this.condition.tree as Tree;
    const top = { fields, widest: true, isInPolicy: false, prefix: '' };
    const rows = this.write(tree, top);
    if (!this.mayFail) return rows;
    return rowsWithNoFailure<Written<Out>>(tree, {
      write: (part) => this.write(part, top),
      fits: (needs) => this.fits(needs, fields),
      join: (kind, parts) => joinWritten(this.target, kind, parts),
      not: (part) => this.not(part),
    });
  }

  private write(tree: Tree, walk: WalkState<Out>): Written<Out> {
    switch (tree.kind) {
      case 'all':
      case 'none':
        return tree.kind === 'all';
      case 'unknown':
        return walk.widest;
      case 'and':
      case 'or': {
        const parts = tree.parts.map((part) => this.write(part, walk));
        return joinWritten(this.target, tree.kind, parts);
      }
      case 'native':
        return this.target.native(tree.fragment);
      case 'policy':
        return this.write(tree.part, { ...walk, isInPolicy: true });
      case 'filter':
        // A widened condition keeps the rows on which the rule fails, so that the program sees it.
        this.mayFail ||= this.condition.exact && this.fits(tree.needs, walk.fields) !== true;
        return this.write(tree.part, { ...walk, isInPolicy: false });
      default:
        return this.aboutField(tree, walk);
    }
  }

  private not(rows: Written<Out>): Written<Out> {
    return typeof rows === 'boolean' ? !rows : this.target.not(rows);
  }

  private fits(needs: readonly Need[], fields: Fields<Out>): Written<Out> {
    const each = needs.map((need) => {
      const field = fieldNamed(need.field, fields);
      if (!field) return this.fitsThroughList(need, fields);
      const items = field.someMisfit ? [{ field: ITEM, mayBeMissing: true, type: need.item }] : [];
      const misfits = this.not(this.fits(need.members ?? items, field.members));
      const hasMisfit =
        misfits !== false && (field.someMisfit?.(misfits) ?? field.someMember(misfits) ?? false);
      return joinWritten(this.target, 'and', [field.fits?.(need) ?? true, this.not(hasMisfit)]);
    });
    return joinWritten(this.target, 'and', each);
  }

  /** The same for a path such as `folder.name`, where `folder` is a related table. */
  private fitsThroughList(need: Need, fields: Fields<Out>): Written<Out> {
    const { field, mayBeMissing } = need;
    for (let end = field.lastIndexOf('.'); end > 0; end = field.lastIndexOf('.', end - 1)) {
      const [list, members] = [field.slice(0, end), [{ ...need, field: field.slice(end + 1) }]];
      if (fields(list)?.someMisfit)
        return this.fits([{ field: list, mayBeMissing, members }], fields);
    }
    return true;
  }

  private aboutField(tree: AboutField, walk: WalkState<Out>): Written<Out> {
    // To a policy, any step of a path may be a list.
    const field = walk.isInPolicy ? walk.fields(tree.field) : fieldNamed(tree.field, walk.fields);
    if (field === null) return this.widen(tree, walk);
    if (field === undefined) return this.withNoColumn(tree, walk);
    if (tree.kind === 'valueOrList') return this.valueOrList(tree, field, walk);
    const written = tree.kind === 'test' ? field.test(tree) : this.members(tree, field, walk);
    if (written === undefined) return this.widen(tree, walk, field);
    return walk.isInPolicy && tree.kind === 'test' ? this.strictly(tree, field, written) : written;
  }

  /** A policy does not fail on a column of another type: it finds no value there equal. */
  private strictly(test: FieldTest, field: Field<Out>, rows: Written<Out>): Written<Out> {
    if (!this.condition.exact || field.holds !== 'value' || !field.fits) return rows;
    const type = operandType(operandsOf(test)[0]);
    const fits = field.fits({ field: test.field, mayBeMissing: false, type });
    if (test.test === 'eq' || test.test === 'in')
      return joinWritten(this.target, 'and', [rows, fits]);
    if (test.test !== 'ne' && test.test !== 'nin') return rows;
    return joinWritten(this.target, 'or', [rows, this.not(fits)]);
  }

  private withNoColumn(tree: AboutField, walk: WalkState<Out>): Written<Out> {
    const { field } = tree;
    for (let end = field.lastIndexOf('.'); end > 0; end = field.lastIndexOf('.', end - 1)) {
      const parent = walk.fields(field.slice(0, end));
      if (parent === null) return this.widen(tree, walk);
      if (parent?.holds === 'list' || parent?.holds === 'records')
        return this.write(throughList(tree, field.slice(0, end)), walk);
    }
    if (walk.isInPolicy && !this.condition.exact) return walk.widest;
    throw new ConfigurationError(
      `${this.target.name} columns`,
      `no column for the field "${walk.prefix}${field}"`,
      this.target.toAddField ?? 'Add it to columns.',
    );
  }

  private valueOrList(tree: ValueOrList, field: Field<Out>, walk: WalkState<Out>): Written<Out> {
    if (field.holds === 'value' || field.holds === 'list')
      return this.write(tree[field.holds], walk);
    if (!field.isList) return this.write(tree[tree.usually], walk);
    const list = this.write(tree.list, walk);
    if (tree.usually === 'value') return list;
    const { target } = this;
    return joinWritten(target, 'or', [
      joinWritten(target, 'and', [field.isList(), list]),
      joinWritten(target, 'and', [target.not(field.isList()), this.write(tree.value, walk)]),
    ]);
  }

  private members(
    test: MemberTest,
    field: Field<Out>,
    outer: WalkState<Out>,
  ): Written<Out> | undefined {
    if (field.holds === 'value') return undefined;
    const walk = {
      ...outer,
      fields: field.members,
      widest: test.has === 'some' ? outer.widest : !outer.widest,
      prefix: `${outer.prefix}${test.field}.`,
    };
    const some = (where: Tree): Written<Out> | undefined => {
      const item =
        where.kind === 'test' && where.field === ITEM ? field.someItem?.(where) : undefined;
      if (item !== undefined) return item;
      if (test.of === 'values' && where.kind !== 'all' && field.members(ITEM) === undefined)
        return undefined;
      const written = this.write(where, walk);
      return written !== false && field.someMember(written);
    };
    // "Some value is a or b" is "some value is a, or some value is b", which more targets can write.
    const { where, of } = test;
    const parts = (of === 'values' && where.kind === 'or' ? where.parts : [where]).map(some);
    if (parts.includes(undefined)) return undefined;
    const found = joinWritten(this.target, 'or', parts as Written<Out>[]);
    return test.has === 'some' ? found : this.not(found);
  }

  /** For a test that cannot be written: selects every row in its place, or else throws. */
  private widen(tree: AboutField, walk: WalkState<Out>, field?: Field<Out>): Written<Out> {
    if (!this.condition.exact)
      return walk.widest && ((tree.kind === 'test' ? field?.wider?.(tree) : undefined) ?? true);
    const fix = field?.refusal ?? 'Say in the options how the field is stored.';
    throw new ConfigurationError(
      `${this.target.name} columns`,
      `a column for the field "${walk.prefix}${tree.field}" that it cannot test as the rule does`,
      `${fix} For a read that judges each row, pass { widen: true } to conditionOf.`,
    );
  }
}

/** Writes the condition in a target's language. */
export function translate<Out>(condition: Condition, target: Target<Out>): Written<Out> {
  if (!isRecord(condition) || !isRecord(condition.tree)) {
    throwConfigError(`${target.name} condition`, condition, 'Pass what conditionOf resolves to.');
  }
  return new Writer(condition, target).writeAll();
}

/** Writes a tree of tests of one field, such as a target makes of one test that it cannot write. */
export function writeTests<Out>(
  target: Pick<Target<Out>, 'join'>,
  tree: Tree,
  write: (test: FieldTest) => Written<Out>,
): Written<Out> {
  if (tree.kind === 'test') return write(tree);
  if (tree.kind !== 'and' && tree.kind !== 'or') return tree.kind === 'all';
  const parts = tree.parts.map((part) => writeTests(target, part, write));
  return joinWritten(target, tree.kind, parts);
}

/** The entry of `columns` for a field. A name such as "constructor" finds nothing by itself. */
export function columnOf<Column>(
  columns: Columns<Column>,
  name: string,
): Column | null | undefined {
  return Object.hasOwn(columns, name) ? columns[name] : undefined;
}

/** Validates the `columns` of a target that cannot do without them. */
export function requireColumns<Column>(target: string, columns: Columns<Column>): Columns<Column> {
  return isRecord(columns)
    ? columns
    : throwConfigError(`${target} columns`, columns, 'Map each field to its column.');
}
