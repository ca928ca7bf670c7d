// What differs from one SQL database to the next.
import type { Search } from '../../rules/conditions/tree.js';
import { joined, parameter, sql, type Sql } from './pieces.js';

/** The name of a SQL database's dialect. */
export type DialectName = 'postgres' | 'mysql' | 'sqlite';

/** The kinds of value that JSON has, apart from null. */
export type JsonType = ScalarType | 'array' | 'object';

/** Those that can be compared. */
export type ScalarType = 'string' | 'number' | 'boolean';

/** The types of operand that a column's type is tested for. A bigint counts as a number. */
export type ColumnType = ScalarType | 'date';

/** A related table's column, and the row's column that it equals. */
export type Join = readonly [inner: Sql, outer: Sql];

/** A list as a table. */
export interface Rows {
  /** The expression for one member. */
  readonly member: Sql;
  /** "Some member meets this condition." */
  some(where: Sql): Sql;
}

/** How a database reads JSON. */
export interface JsonSyntax {
  /** The members of a JSON list. Null has none, and any other value is a list of one. */
  rows(json: Sql, alias: string): Rows;
  child(json: Sql, key: string): Sql;
  /** Whether it is SQL's null or JSON's. The result is never null. */
  isNull(json: Sql): Sql;
  is(json: Sql, type: JsonType): Sql;
  /** The value, which must have this type. */
  valueOf(json: Sql, type: ScalarType): Sql;
  /** "The list holds one of these", if there is a way to write it that can use an index. */
  holds?(json: Sql, values: readonly string[]): Sql;
  /** The same for "the text at this path is one of these". */
  holdsAt?(json: Sql, path: readonly string[], values: readonly string[]): Sql;
}

/** How a database writes each part of a condition. */
export interface Dialect {
  readonly name: DialectName;
  quote(name: string): string;
  operand(value: unknown): Sql;
  /** "Is one of these values", or with `isNegated` "is none of them". */
  among(column: Sql, values: readonly unknown[], isNegated: boolean): Sql;
  /** Whether a driver may read the column's value, which is not null, as this type. */
  isReadAs(column: Sql, type: ColumnType): Sql;
  /** The column as text that compares byte by byte, whatever its type and collation. */
  exactText(column: Sql): Sql;
  /** A test that nearly all rows pass, in a form from which the planner does not expect few. */
  recheck?(test: Sql): Sql;
  /** "The column's text starts with this", and so on, byte by byte. It ignores `isNegated`. */
  search(column: Sql, search: Search): Sql;
  /** The number that a driver reads from the column, if that can differ from the stored one. */
  numberAsRead?(column: Sql): Sql;
  /** "Some row of the table is joined to this one, and meets `where`", if EXISTS is not the best way. */
  someRow?(from: Sql, on: readonly Join[], where: Sql): Sql;
  /** Makes a last change to the whole condition. */
  finish?(condition: Sql): Sql;
  readonly json: JsonSyntax;
}

/** A test that an index can serve, and then one that drops the few rows too many that it finds. */
export function rechecked(dialect: Dialect, indexed: Sql, exact: Sql): Sql {
  return sql`(${indexed} AND ${dialect.recheck?.(exact) ?? exact})`;
}

/** `column IN (a, b)`, or `NOT IN`. */
export function inList(column: Sql, operands: readonly Sql[], isNegated: boolean): Sql {
  return sql`${column} ${[isNegated ? 'NOT IN' : 'IN']} (${joined(operands, ', ')})`;
}

/** A LIKE pattern with its ESCAPE clause. A backslash would depend on the server's settings. */
export function likePattern({ test, text }: Search): Sql {
  const literal = text.replace(/[!%_]/g, '!$&');
  const pattern = `${test === 'startsWith' ? '' : '%'}${literal}${test === 'endsWith' ? '' : '%'}`;
  return sql`${parameter(pattern)} ESCAPE '!'`;
}

/** The first piece of each subquery. */
export const EXISTS = 'EXISTS (SELECT ';

/** The standard way to ask whether a table has a row. */
export function exists(from: Sql, where: Sql): Sql {
  return sql`${[EXISTS]}1 FROM ${from} WHERE ${where})`;
}

/** The JSON path of one key, for MySQL and SQLite. */
export const pathOfKey = (key: string): Sql => parameter(`$.${JSON.stringify(key)}`);

/** A name between backticks. To MySQL, and often to SQLite, `"status"` is a string. */
export const backticked = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
