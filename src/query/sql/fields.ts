// The four ways in which SQL stores a field: a value, an array, JSON, and the rows of another table.
import { isDate } from '../../foundation/built-ins.js';
import { isBsonId, operandType, type Operand } from '../../rules/conditions/operands.js';
import { ITEM, operandsOf, type FieldTest, type Need } from '../../rules/conditions/tree.js';
import { joinWritten, type Field, type Fields } from '../target.js';
import { comparedOperands, writeComparison, type ValueColumn } from './comparison.js';
import {
  exists,
  rechecked,
  type ColumnType,
  type Dialect,
  type Join,
  type JsonType,
  type ScalarType,
} from './dialect.js';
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
  return test.test === 'eq' || test.test === 'in' ? comparedOperands(test) : undefined;
}

/** Whether the test asks if the field is null. */
const isNullTest = ({ test }: FieldTest): boolean => test === 'isNull' || test === 'isNotNull';

/** The type of column that each type of operand needs. An id may be stored in any. */
const COLUMN_TYPES: Partial<Record<string, ColumnType>> = {
  string: 'string',
  number: 'number',
  bigint: 'number',
  boolean: 'boolean',
  date: 'date',
};

/** The rows on which a rule can compare the column with this type. SQL would convert: 'ann' = 0. */
function fitsType(dialect: Dialect, column: ValueColumn, type = ''): Sql | true {
  const [wanted, { readAs }] = [COLUMN_TYPES[type], column];
  if (!wanted || readAs === 'any' || COLUMN_TYPES[readAs ?? ''] === wanted) return true;
  if (readAs) return sql`${column.sql} IS NULL`;
  const fits = sql`(${column.sql} IS NULL OR ${dialect.isReadAs(column.sql, wanted)})`;
  return dialect.recheck?.(fits) ?? fits;
}

/** A column that holds one value. */
export function valueField(dialect: Dialect, column: ValueColumn): Field<Sql> {
  return {
    holds: 'value',
    members: NO_FIELDS,
    test: (test) => writeComparison(dialect, column, test),
    someMember: () => undefined,
    fits: ({ type }) => fitsType(dialect, column, type),
  };
}

/** A PostgreSQL array. `encode` is about one of its values. */
export function arrayField(dialect: Dialect, list: ValueColumn, depth: number): Field<Sql> {
  const alias = aliasAt(depth);
  const item = valueField(dialect, { ...list, sql: identifier(alias, 'item') });
  const someMember = (where: Sql | true): Sql =>
    exists(sql`unnest(${list.sql}) AS ${identifier(alias)}(item)`, orTrue(where));
  return {
    holds: 'list',
    members: (name) => (name === ITEM ? item : undefined),
    test: (test) => (isNullTest(test) ? writeComparison(dialect, list, test) : undefined),
    someMember,
    someMisfit: someMember,
    // `&&` can use a GIN index, but cannot cast a number or round a date.
    someItem(test) {
      const values = soughtValues(test);
      const fits = values?.every((value) => typeof value === 'string' || isSmallInteger(value));
      if (!values || !fits) return undefined;
      const found = sql`${list.sql} && ${parameter(list.encode ? values.map(list.encode) : values)}`;
      if (typeof values[0] !== 'string') return found;
      return rechecked(dialect, found, someMember(item.test(test) as Sql));
    },
  };
}

/** An operand as JSON has it. The texts of dates sort as the dates do. */
function toJsonValue(value: Operand): unknown {
  return isDate(value) ? value.toISOString() : isBsonId(value) ? value.toHexString() : value;
}

/** How JSON holds each type that a test or a `Need` names. It holds any other as a string. */
const JSON_TYPES: Partial<Record<string, JsonType>> = {
  number: 'number',
  bigint: 'number',
  boolean: 'boolean',
  list: 'array',
  record: 'object',
};
const jsonTypeOf = (type = 'string'): JsonType => JSON_TYPES[type] ?? 'string';

/** The texts that a test looks for, if they are few enough for a test of each. */
function soughtTexts(test: FieldTest): readonly string[] | undefined {
  const values = soughtValues(test) ?? [];
  const fits = typeof values[0] === 'string' && values.length <= MAX_CONTAINMENT_TESTS;
  return fits ? (values as string[]) : undefined;
}

/**
 * A JSON column or a list's member, or the place at a path inside one. A value that is no list
 * counts as a list of one.
 */
export function jsonField(
  dialect: Dialect,
  root: Sql,
  depth: number,
  path: readonly string[] = [],
): Field<Sql> {
  const syntax = dialect.json;
  const at = (length: number): Sql =>
    path.slice(0, length).reduce((parent, key) => syntax.child(parent, key), root);
  const json = at(path.length);
  const rows = syntax.rows(json, aliasAt(depth));
  const isNullOr = (value: Sql, test: Sql): Sql => junction('or', [syntax.isNull(value), test]);

  function fits({ type, item, mayBeMissing, isSingle }: Need): Sql | boolean {
    const tests = path.map((_, length) => {
      const isRecord = sql`NOT (${syntax.is(at(length), 'array')})`;
      return isNullOr(at(length), mayBeMissing ? isRecord : sql`${at(length + 1)} IS NOT NULL`);
    });
    if (type) tests.push(isNullOr(json, syntax.is(json, jsonTypeOf(type))));
    if (isSingle) tests.push(isNullOr(json, sql`NOT (${syntax.is(json, 'array')})`));
    if (item) {
      const misfits = sql`NOT ${isNullOr(rows.member, syntax.is(rows.member, jsonTypeOf(item)))}`;
      tests.push(sql`NOT (${rows.some(misfits)})`);
    }
    const all = joinWritten<Sql>({ join: junction }, 'and', tests);
    return typeof all === 'boolean' ? all : (dialect.recheck?.(all) ?? all);
  }

  return {
    holds: 'list',
    members(name) {
      // A dotted path is followed one name at a time, since any of its steps may be a list.
      if (name.includes('.')) return undefined;
      return jsonField(dialect, rows.member, depth + 1, name === ITEM ? [] : [name]);
    },
    child: (key) => jsonField(dialect, root, depth, [...path, key]),
    fits,
    test(test) {
      if (test.test === 'isNull') return syntax.isNull(json);
      if (test.test === 'isNotNull') return sql`NOT ${syntax.isNull(json)}`;
      const texts = path.length > 0 && soughtTexts(test);
      if (texts && syntax.holdsAt) return syntax.holdsAt(root, path, texts);
      const type = jsonTypeOf(operandType(operandsOf(test)[0])) as ScalarType;
      const value = sql`(CASE WHEN ${syntax.is(json, type)} THEN ${syntax.valueOf(json, type)} END)`;
      return writeComparison(dialect, { sql: value, encode: toJsonValue }, test);
    },
    someMember: (where) => rows.some(orTrue(where)),
    someItem(test) {
      const texts = soughtTexts(test);
      return texts && syntax.holds?.(json, texts);
    },
  };
}

/** The rows of another table that belong to this row: those that `on` joins, and that meet `also`. */
export function tableField(
  dialect: Dialect,
  table: { from: Sql; on: readonly Join[]; also: readonly Sql[]; members: Fields<Sql> },
): Field<Sql> {
  const { from, on, also, members } = table;
  const joins = on.map(([inner, outer]) => sql`${inner} = ${outer}`);
  const lookUp = (where: Sql | true): Sql =>
    exists(from, junction('and', [...joins, ...also, ...(where === true ? [] : [where])]));
  function someMember(where: Sql | true): Sql {
    if (where === true) return lookUp(where);
    return dialect.someRow?.(from, on, junction('and', [...also, where])) ?? lookUp(where);
  }
  return {
    holds: members(ITEM) === undefined ? 'records' : 'list',
    members,
    // As a list it is never null. As a relation to one row, it is null where there is no such row.
    test(test) {
      if (test.test !== 'isNull' && test.test !== 'isNotNull') return undefined;
      if (test.ofList) return test.test === 'isNotNull';
      return test.test === 'isNull' ? sql`((${someMember(true)}) IS NOT TRUE)` : someMember(true);
    },
    someMember,
    someMisfit: lookUp,
  };
}
