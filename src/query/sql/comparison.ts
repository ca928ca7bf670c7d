// Writes a test of one value, in any dialect, so that it holds exactly where JavaScript's would.
import { isBsonId, isFraction, type Operand } from '../../rules/conditions/operands.js';
import { operandsOf, type FieldTest } from '../../rules/conditions/tree.js';
import { forAnyDatePrecision } from '../dates.js';
import { writeTests, type Written } from '../target.js';
import { rechecked, type Dialect } from './dialect.js';
import { junction, sql, type Sql } from './pieces.js';

/** A column that holds one value. */
export interface ValueColumn {
  readonly sql: Sql;
  /** Turns an operand into what the column stores. */
  readonly encode?: ((value: Operand) => unknown) | undefined;
  /** Whether what the column stores sorts in another order than the values do. */
  readonly isUnordered?: boolean | undefined;
  /** The type that its values are read as, if that is known. With 'any', every operand fits. */
  readonly readAs?: string | undefined;
  /** For a boolean that is stored as a number, which may be 2: the numbers that are read as true. */
  readonly whenTrue?: '= 1' | '<> 0' | undefined;
}

type Comparison = Extract<FieldTest, { value: Operand } | { values: readonly Operand[] }>;

const OPERATORS = { eq: '=', ne: '<>', lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

/** How far a stored fraction may be from the one that is read: MySQL prints six digits of a FLOAT. */
const ROUNDING = 1e-5;

/** A test's operands, as the rule compares them. */
export function comparedOperands(test: FieldTest): readonly Operand[] {
  const values = operandsOf(test);
  if (!test.takesIdText || !isBsonId(values[0])) return values;
  return values.map((value) => (isBsonId(value) ? value.toHexString() : value));
}

function compare(dialect: Dialect, column: Sql, test: Comparison, values: readonly unknown[]): Sql {
  if ('values' in test) return dialect.among(column, values, test.test === 'nin');
  return sql`${column} ${[OPERATORS[test.test]]} ${dialect.operand(values[0])}`;
}

/** To `=`, a collation or a type such as `citext`, `uuid` or `char(3)` can make other texts equal. */
function compareText(
  dialect: Dialect,
  column: Sql,
  test: Comparison,
  values: readonly unknown[],
): Sql {
  const exact = compare(dialect, dialect.exactText(column), test, values);
  if (test.test === 'ne' || test.test === 'nin') return exact;
  return rechecked(dialect, compare(dialect, column, test, values), exact);
}

/** `asRead` can use no index, so a slightly wider test of the column itself goes ahead of it. */
function compareFractions(
  dialect: Dialect,
  { column, asRead }: { column: Sql; asRead: Sql },
  test: Comparison,
  values: readonly number[],
): Sql {
  const exact = compare(dialect, asRead, test, values);
  if (test.test === 'ne' || test.test === 'nin') return exact;
  const widened = (limit: number, direction: 1 | -1): Sql =>
    dialect.operand(limit + direction * Math.abs(limit) * ROUNDING);
  const sorted = values.toSorted((a, b) => a - b);
  const above = sql`${column} >= ${widened(sorted[0] as number, -1)}`;
  const below = sql`${column} <= ${widened(sorted.at(-1) as number, 1)}`;
  if (test.test === 'gt' || test.test === 'gte') return rechecked(dialect, above, exact);
  if (test.test === 'lt' || test.test === 'lte') return rechecked(dialect, below, exact);
  return rechecked(dialect, junction('and', [above, below]), exact);
}

function writeTest(dialect: Dialect, column: ValueColumn, test: FieldTest): Sql {
  if ('text' in test) {
    const found = dialect.search(column.sql, test);
    return test.isNegated ? sql`NOT (${found})` : found;
  }
  if (!('value' in test || 'values' in test))
    return sql`${column.sql} ${[test.test === 'isNull' ? 'IS NULL' : 'IS NOT NULL']}`;
  const operands = comparedOperands(test);
  if (column.whenTrue && typeof operands[0] === 'boolean') {
    const isTrue = sql`(${column.sql} ${[column.whenTrue]})`;
    if (operands.includes(!operands[0])) return compare(dialect, isTrue, test, operands);
    return operands[0] === (test.test === 'eq' || test.test === 'in') ? isTrue : sql`NOT ${isTrue}`;
  }
  const values = column.encode ? operands.map(column.encode) : operands;
  if (typeof operands[0] === 'string' && typeof values[0] === 'string')
    return compareText(dialect, column.sql, test, values);
  // What a column stores in a form of its own is compared in that form.
  const asRead =
    values[0] === operands[0] && values.some(isFraction) && dialect.numberAsRead?.(column.sql);
  if (!asRead) return compare(dialect, column.sql, test, values);
  return compareFractions(dialect, { column: column.sql, asRead }, test, values as number[]);
}

/** Writes a test of a column that holds one value. Gives undefined if it cannot be written. */
export function writeComparison(
  dialect: Dialect,
  column: ValueColumn,
  test: FieldTest,
): Written<Sql> | undefined {
  if (column.isUnordered && ['lt', 'lte', 'gt', 'gte'].includes(test.test)) return undefined;
  // A part of a text cannot be found in a form that the column stores in its place.
  if ('text' in test && column.encode && column.encode(test.text) !== test.text) return undefined;
  return writeTests<Sql>({ join: junction }, forAnyDatePrecision(test), (each) =>
    writeTest(dialect, column, each),
  );
}
