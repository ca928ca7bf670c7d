import { ALL, mapLeaves, type FieldTest, type Tree } from '../rules/conditions/tree.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';

/** For each field, its column; or `null` for one that the database does not have, which widens. */
export type Columns<Column> = Readonly<Record<string, Column | null>>;

/** How one query language says each part of a condition. */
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
export function partsOf(target: string, column: SqlColumn): readonly string[] {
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

/** The condition in a target's language. With no `columns`, each field stands for itself. */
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
  // Constants are folded away first: several builders take an empty group for "every row".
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

/** A longer list goes as one array, which only PostgreSQL takes, and not as a parameter for each value. */
export const LONGEST_LIST = 1000;
