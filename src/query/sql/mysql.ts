import {
  backticked,
  EXISTS,
  inList,
  likePattern,
  pathOfKey,
  type ColumnType,
  type Dialect,
  type JsonSyntax,
} from './dialect.js';
import { identifier, parameter, sql, type Sql } from './pieces.js';

/** A driver may send a bigint as a string, which MySQL would compare as a rounded number. */
function operand(value: unknown): Sql {
  if (typeof value !== 'bigint') return parameter(value);
  return sql`CAST(${parameter(String(value))} AS DECIMAL(65))`;
}

/** Even a `_bin` collation ignores spaces at the end, so this compares bytes. */
const exactText = (column: Sql): Sql => sql`CAST(CONVERT(${column} USING utf8mb4) AS BINARY)`;

const typeOf = (value: Sql): Sql => sql`CAST(JSON_TYPE(${value}) AS BINARY)`;

const JSON_TYPES = {
  string: "'STRING'",
  number: "'INTEGER', 'UNSIGNED INTEGER', 'DOUBLE', 'DECIMAL'",
  boolean: "'BOOLEAN'",
  array: "'ARRAY'",
  object: "'OBJECT'",
};

const json: JsonSyntax = {
  rows(list, alias) {
    // Merging with an empty list makes a list of any other value.
    const asList = sql`IF(${typeOf(list)} = 'NULL', NULL, JSON_MERGE_PRESERVE('[]', ${list}))`;
    const table = sql`JSON_TABLE(${asList}, '$[*]' COLUMNS (item JSON PATH '$')) AS ${identifier(alias)}`;
    return {
      // MySQL would turn EXISTS into a join, which is not reliable with a JSON_TABLE.
      some: (where) => sql`(SELECT COUNT(*) FROM ${table} WHERE ${where}) > 0`,
      member: identifier(alias, 'item'),
    };
  },
  child: (parent, key) => sql`JSON_EXTRACT(${parent}, ${pathOfKey(key)})`,
  isNull: (value) => sql`(COALESCE(${typeOf(value)}, 'NULL') = 'NULL')`,
  is: (value, type) => sql`${typeOf(value)} IN (${[JSON_TYPES[type]]})`,
  valueOf(value, type) {
    const text = sql`JSON_UNQUOTE(${value})`;
    if (type === 'string') return text;
    return type === 'boolean' ? sql`${text} = 'true'` : sql`CAST(${text} AS DECIMAL(65, 30))`;
  },
  holds: (list, values) =>
    sql`JSON_OVERLAPS(${list}, CAST(${parameter(JSON.stringify(values))} AS JSON))`,
};

/** MySQL names a column's type only once its value is JSON. */
function isReadAs(column: Sql, type: ColumnType): Sql {
  const stored = typeOf(sql`JSON_EXTRACT(JSON_ARRAY(${column}), '$[0]')`);
  if (type === 'date') return sql`${stored} IN ('DATE', 'DATETIME', 'TIMESTAMP')`;
  // JSON is slow, so a quick test that passes every column of numbers, or of texts, goes first.
  const isNumeric = sql`COERCIBILITY(${column}) = 5 AND CHARSET(COALESCE(${column}, 0)) = 'binary'`;
  if (type !== 'string') return sql`(${isNumeric} OR ${stored} IN (${[JSON_TYPES.number]}))`;
  // An integer past 2 ** 53 is exact only as a string.
  return sql`(CHARSET(${column}) <> 'binary' OR ${stored} NOT IN ('INTEGER', 'UNSIGNED INTEGER', 'DOUBLE') OR ${column} NOT BETWEEN -9007199254740991 AND 9007199254740991)`;
}

/** MySQL turns each EXISTS into a join, and then tries the joins in every order. With 18, that takes minutes. */
const MAX_JOINED_SUBQUERIES = 4;

/** MySQL 8 and later. Its default collation ignores case and accents. */
export const mysql: Dialect = {
  name: 'mysql',
  quote: backticked,
  operand,
  among: (column, values, isNegated) => inList(column, values.map(operand), isNegated),
  isReadAs,
  exactText,
  search(column, search) {
    const exact = sql`${exactText(column)} LIKE ${likePattern(search)}`;
    // The first half can use an index.
    return search.test === 'startsWith' && !search.isNegated
      ? sql`(${column} LIKE ${likePattern(search)} AND ${exact})`
      : exact;
  },
  // A FLOAT holds 0.699999988 for 0.7, and is read as 0.7.
  numberAsRead: (column) => sql`(CONCAT(${column}) + 0)`,
  finish(condition) {
    let count = 0;
    return condition.map((piece) =>
      piece === EXISTS && ++count > MAX_JOINED_SUBQUERIES
        ? `${EXISTS}/*+ NO_SEMIJOIN() */ `
        : piece,
    );
  },
  json,
};
