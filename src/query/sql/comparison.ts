// Writes a test of one value, in any dialect, so that it holds exactly where JavaScript's would.
import { isDate } from '../../foundation/built-ins.js';
import { isBsonId, isFraction, type Operand } from '../../rules/conditions/operands.js';
import type { FieldTest } from '../../rules/conditions/tree.js';
import { forAnyDatePrecision } from '../dates.js';
import { writeTests, type Written } from '../target.js';
import type { Dialect } from './dialect.js';
import { junction, sql, type Sql } from './pieces.js';

/** A column that holds one value. */
export interface ValueColumn {
  readonly sql: Sql;
  /** Turns an operand into what the column stores. */
  readonly encode?: ((value: Operand) => unknown) | undefined;
  readonly ignoresCase?: boolean | undefined;
  /** Whether what the column stores sorts in another order than the values do. */
  readonly isUnordered?: boolean | undefined;
}

type Comparison = Extract<FieldTest, { value: Operand } | { values: readonly Operand[] }>;

const OPERATORS = { eq: '=', ne: '<>', lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

/** How far a stored fraction may be from the one that is read: MySQL prints six digits of a FLOAT. */
const ROUNDING = 1e-5;

/** A test's operands, as the rule compares them. */
export function operandsOf(test: Comparison): readonly Operand[] {
  const values = 'values' in test ? test.values : [test.value];
  if (!test.comparedAs || !isBsonId(values[0])) return values;
  return values.map((value) => (isBsonId(value) ? value.toHexString() : value));
}

function compare(dialect: Dialect, column: Sql, test: Comparison, values: readonly unknown[]): Sql {
  if ('values' in test) return dialect.among(column, values, test.test === 'nin');
  return sql`${column} ${[OPERATORS[test.test]]} ${dialect.operand(values[0])}`;
}

function compareText(
  dialect: Dialect,
  column: ValueColumn,
  test: Comparison,
  values: readonly unknown[],
): Sql {
  const plain = compare(dialect, column.sql, test, values);
  if (!dialect.exactText) return plain;
  const exact = compare(dialect, dialect.exactText(column.sql), test, values);
  // A column of numbers would reject an operand that is no number.
  if (test.test === 'ne' || test.test === 'nin' || test.comparedAs === 'text') return exact;
  // The plain test can use an index.
  return dialect.trustsEquality(values) && !column.ignoresCase
    ? plain
    : junction('and', [plain, exact]);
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
  if (test.test === 'gt' || test.test === 'gte') return junction('and', [above, exact]);
  if (test.test === 'lt' || test.test === 'lte') return junction('and', [below, exact]);
  return junction('and', [above, below, exact]);
}

function writeTest(dialect: Dialect, column: ValueColumn, test: FieldTest): Sql {
  if ('text' in test) {
    const found = dialect.search(column.sql, test);
    return test.isNegated ? sql`NOT (${found})` : found;
  }
  if (!('value' in test || 'values' in test))
    return sql`${column.sql} ${[test.test === 'isNull' ? 'IS NULL' : 'IS NOT NULL']}`;
  const operands = operandsOf(test);
  const values =
    column.encode && test.comparedAs !== 'text' ? operands.map(column.encode) : operands;
  const [first] = values;
  // What a column stores in a form of its own is compared in that form.
  if (first !== operands[0]) return compare(dialect, column.sql, test, values);
  if (typeof first === 'string') return compareText(dialect, column, test, values);
  const asRead = values.some(isFraction) && dialect.numberAsRead?.(column.sql);
  if (asRead) {
    return compareFractions(dialect, { column: column.sql, asRead }, test, values as number[]);
  }
  return compare(
    dialect,
    (isDate(first) && dialect.date?.(column.sql)) || column.sql,
    test,
    values,
  );
}

/** Writes a test of a column that holds one value. Gives undefined if it cannot be written. */
export function writeComparison(
  dialect: Dialect,
  column: ValueColumn,
  test: FieldTest,
): Written<Sql> | undefined {
  if (column.isUnordered && ['lt', 'lte', 'gt', 'gte'].includes(test.test)) return undefined;
  return writeTests<Sql>({ join: junction }, forAnyDatePrecision(test), (each) =>
    writeTest(dialect, column, each),
  );
}
