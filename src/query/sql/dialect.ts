// What differs from one SQL database to the next.
import type { FieldTest } from '../../rules/conditions/tree.js';
import { joined, parameter, sql, type Sql } from './pieces.js';

/** The name of a SQL database's dialect. */
export type DialectName = 'postgres' | 'mysql' | 'sqlite';

/** A search in a string. */
export type Search = Extract<FieldTest, { text: string }>;

/** The kinds of value that JSON has, apart from null, lists and objects. */
export type JsonType = 'string' | 'number' | 'boolean';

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
  /** The value if it has this type, and otherwise null. */
  valueOf(json: Sql, type: JsonType): Sql;
  /** "The list holds one of these", if there is a way to write it that can use an index. */
  holds?(json: Sql, values: readonly (string | boolean)[]): Sql;
}

/** How a database writes each part of a condition. */
export interface Dialect {
  readonly name: DialectName;
  quote(name: string): string;
  operand(value: unknown): Sql;
  /** "Is one of these values", or with `isNegated` "is none of them". */
  among(column: Sql, values: readonly unknown[], isNegated: boolean): Sql;
  /** Whether `=` is exact for these texts, unless the user says that the column ignores case. */
  trustsEquality(values: readonly unknown[]): boolean;
  /** The column as text that compares byte by byte, whatever its type and collation. */
  exactText?(column: Sql): Sql;
  /** "The column's text starts with this", and so on, byte by byte. It ignores `isNegated`. */
  search(column: Sql, search: Search): Sql;
  /** The number that a driver reads from the column, if that can differ from the stored one. */
  numberAsRead?(column: Sql): Sql;
  /** A date column in the form that `operand` gives a Date, if it needs converting. */
  date?(column: Sql): Sql;
  /** Makes a last change to the whole condition. */
  finish?(condition: Sql): Sql;
  readonly json: JsonSyntax;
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
