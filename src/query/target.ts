import { ALL, mapLeaves, type FieldTest, type Tree } from '../rules/conditions/tree.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';

/**
 * Each field's column. Use `null` for a field that the database lacks: a test of that field then
 * selects every row.
 */
export type Columns<Column> = Readonly<Record<string, Column | null>>;

/** How to write each part of a condition in one query language. */
export interface Target<Column, Out> {
  readonly name: string;
  constant(value: boolean): Out;
  join(kind: 'and' | 'or', parts: Out[]): Out;
  test(column: Column, test: FieldTest): Out;
  native(fragment: unknown): Out;
}

/** SQL's operators for the tests of one value. */
export const SQL_OPERATORS = { eq: '=', ne: '<>', lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

/** A column's name in SQL: `'d.owner'`, or its parts as a list if one of them has a dot. */
export type SqlColumn = string | readonly string[];

/** The parts of a column's name. */
export function columnNameParts(target: string, column: SqlColumn): readonly string[] {
  const parts = typeof column === 'string' ? column.split('.') : column;
  const isValid =
    Array.isArray(parts) &&
    parts.length > 0 &&
    parts.every((part) => typeof part === 'string' && /^[^\0]+$/.test(part));
  return isValid
    ? (parts as string[])
    : throwConfigError(
        `${target} columns`,
        column,
        "Give a name, such as 'owner' or 'docs.owner'.",
      );
}

/**
 * Writes the condition in a target's language. With no `columns`, each field's name is its column.
 */
export function translate<Column, Out>(
  condition: Condition,
  target: Target<Column, Out>,
  columns: Columns<Column> | undefined,
  simplify: (test: FieldTest) => Tree = (test) => test,
): Out {
  const { name } = target;
  if (!isRecord(condition) || !isRecord(condition.tree)) {
    throwConfigError(`${name} condition`, condition, 'Pass what conditionOf resolves to.');
  }
  const columnOf = (field: string): Column | null => {
    const column = !columns
      ? (field as Column)
      : Object.hasOwn(columns, field)
        ? columns[field]
        : undefined;
    if (column !== undefined) return column;
    const fix = 'Add it to columns, as null if the database does not have it.';
    throw new ConfigurationError(`${name} columns`, `no column for the field "${field}"`, fix);
  };
  const write = (tree: Tree): Out => {
    if (tree.kind === 'and' || tree.kind === 'or')
      return target.join(tree.kind, tree.parts.map(write));
    if (tree.kind === 'test') return target.test(columnOf(tree.field) as Column, tree);
    return tree.kind === 'native'
      ? target.native(tree.fragment)
      : target.constant(tree.kind === 'all');
  };
  // Simplify `ALL` and `NONE` away first, because several query builders treat an empty group as
  // "every row".
  return write(
    mapLeaves(condition.tree as Tree, (leaf) => {
      if (leaf.kind !== 'test') return leaf;
      return columnOf(leaf.field) === null ? ALL : simplify(leaf);
    }),
  );
}

/** Validates the `columns` of a target that cannot do without them. */
export function requireColumns<Column>(target: string, columns: Columns<Column>): Columns<Column> {
  return isRecord(columns)
    ? columns
    : throwConfigError(`${target} columns`, columns, 'Map each field to its column.');
}

/**
 * Up to this length, Drizzle and Kysely get a parameter for each value of a list. A longer list is
 * one array parameter, which only PostgreSQL supports.
 */
export const MAX_LIST_PARAMETERS = 1000;
