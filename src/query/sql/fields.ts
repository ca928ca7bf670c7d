// The four ways in which SQL stores a field: a value, an array, JSON, and the rows of another table.
import { isDate } from '../../foundation/built-ins.js';
import { isBsonId, type Operand } from '../../rules/conditions/operands.js';
import { ITEM, type FieldTest } from '../../rules/conditions/tree.js';
import type { Field, Fields } from '../target.js';
import { operandsOf, writeComparison, type ValueColumn } from './comparison.js';
import { exists, type Dialect, type JsonType } from './dialect.js';
import { identifier, junction, parameter, sql, type Sql } from './pieces.js';
import { isSmallInteger } from './postgres.js';

/** With more values than this, reading the list once is quicker than a test for each value. */
const MAX_CONTAINMENT_TESTS = 100;

const NO_FIELDS: Fields<Sql> = () => undefined;
const orTrue = (where: Sql | true): Sql => (where === true ? ['1 = 1'] : where);

/** The name of the table in a subquery. A list inside a list is at depth 2. */
export const aliasAt = (depth: number): string => `authz${depth}`;

/** The values that a test looks for, if it is a plain "is one of these". */
function soughtValues(test: FieldTest): readonly Operand[] | undefined {
  return test.test === 'eq' || test.test === 'in' ? operandsOf(test) : undefined;
}

/** Whether the test asks if the field is null. */
const isNullTest = ({ test }: FieldTest): boolean => test === 'isNull' || test === 'isNotNull';

/** A column that holds one value. */
export function valueField(dialect: Dialect, column: ValueColumn): Field<Sql> {
  return {
    holds: 'value',
    members: NO_FIELDS,
    test: (test) => writeComparison(dialect, column, test),
    someMember: () => undefined,
  };
}

/** A PostgreSQL array. `encode` and `ignoresCase` are about one of its values. */
export function arrayField(dialect: Dialect, list: ValueColumn, depth: number): Field<Sql> {
  const alias = aliasAt(depth);
  const item = valueField(dialect, { ...list, sql: identifier(alias, 'item') });
  return {
    holds: 'list',
    members: (name) => (name === ITEM ? item : undefined),
    test: (test) => (isNullTest(test) ? writeComparison(dialect, list, test) : undefined),
    someMember: (where) =>
      exists(sql`unnest(${list.sql}) AS ${identifier(alias)}(item)`, orTrue(where)),
    // `&&` can use a GIN index, but cannot cast a number or round a date.
    someItem(test) {
      const values = soughtValues(test);
      const fits = values?.every((value) => typeof value === 'string' || isSmallInteger(value));
      if (!values || !fits || list.ignoresCase || !dialect.trustsEquality(values)) return undefined;
      return sql`${list.sql} && ${parameter(list.encode ? values.map(list.encode) : values)}`;
    },
  };
}

/** An operand as JSON has it. The texts of dates sort as the dates do. */
function toJsonValue(value: Operand): unknown {
  return isDate(value) ? value.toISOString() : isBsonId(value) ? value.toHexString() : value;
}

function jsonTypeOf(test: FieldTest): JsonType {
  const value = 'value' in test ? test.value : 'values' in test ? test.values[0] : '';
  if (typeof value === 'number' || typeof value === 'bigint') return 'number';
  return typeof value === 'boolean' ? 'boolean' : 'string';
}

/** A JSON column, or a place inside one. A value that is no list counts as a list of one. */
export function jsonField(dialect: Dialect, json: Sql, depth: number): Field<Sql> {
  const rows = dialect.json.rows(json, aliasAt(depth));
  return {
    holds: 'list',
    members(name) {
      // A dotted path is followed one name at a time, since any of its steps may be a list.
      if (name.includes('.')) return undefined;
      const child = name === ITEM ? rows.member : dialect.json.child(rows.member, name);
      return jsonField(dialect, child, depth + 1);
    },
    test(test) {
      if (test.test === 'isNull') return dialect.json.isNull(json);
      if (test.test === 'isNotNull') return sql`NOT ${dialect.json.isNull(json)}`;
      const value = sql`(${dialect.json.valueOf(json, jsonTypeOf(test))})`;
      return writeComparison(dialect, { sql: value, encode: toJsonValue }, test);
    },
    someMember: (where) => rows.some(orTrue(where)),
    someItem(test) {
      const values = soughtValues(test) ?? [];
      const fits = typeof values[0] === 'string' && values.length <= MAX_CONTAINMENT_TESTS;
      return fits ? dialect.json.holds?.(json, values as string[]) : undefined;
    },
  };
}

/** The rows of another table that belong to this row. */
export function tableField(table: {
  from: Sql;
  on: readonly Sql[];
  members: Fields<Sql>;
}): Field<Sql> {
  const { from, on, members } = table;
  return {
    holds: members(ITEM) === undefined ? 'records' : 'list',
    members,
    // As a list it is never null. As a relation to one row, it is null where there is no such row.
    test(test) {
      if (test.test !== 'isNull' && test.test !== 'isNotNull') return undefined;
      if (test.ofList) return test.test === 'isNotNull';
      const found = exists(from, junction('and', on));
      return test.test === 'isNull' ? sql`NOT ${found}` : found;
    },
    someMember: (where) => exists(from, junction('and', where === true ? on : [...on, where])),
  };
}
