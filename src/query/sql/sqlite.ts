import { isDate } from '../../foundation/built-ins.js';
import { backticked, exists, inList, pathOfKey, type Dialect, type JsonSyntax } from './dialect.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { identifier, joined, parameter, sql, type Sql } from './pieces.js';

/** A longer list is one JSON parameter, since a statement takes only 32,766. */
const MAX_INLINE_LIST = 100;

/** SQLite has no booleans or dates, and some drivers cannot bind a bigint. */
function operand(value: unknown): Sql {
  if (typeof value === 'bigint') return sql`CAST(${parameter(String(value))} AS INTEGER)`;
  if (!isDate(value)) return parameter(typeof value === 'boolean' ? Number(value) : value);
  throw new ConfigurationError(
    'The columns for SQLite',
    'a Date, which may be stored as text, seconds or milliseconds',
    "Say which, as in { column: 'at', encode: (at: Date) => at.getTime() }.",
  );
}

const fitsJson = (value: unknown): boolean => typeof value !== 'object';
const toJson = (value: unknown): string =>
  typeof value === 'bigint' ? String(value) : JSON.stringify(value);

const JSON_TYPES = {
  string: "'text'",
  number: "'integer', 'real'",
  boolean: "'true', 'false'",
  array: "'array'",
  object: "'object'",
};

const json: JsonSyntax = {
  rows(list, alias) {
    // The list is named first: in an argument of json_each, a column such as `path` or `value`
    // would be json_each's own.
    const named = identifier(`${alias}_list`);
    const given = identifier(`${alias}_list`, 'json');
    const asList = sql`CASE json_type(${given}) WHEN 'array' THEN ${given} WHEN 'null' THEN NULL ELSE '[' || json(${given}) || ']' END`;
    const [type, value] = [identifier(alias, 'type'), identifier(alias, 'value')];
    return {
      some: (where) =>
        exists(
          sql`(SELECT ${list} AS json) AS ${named}, json_each(${asList}) AS ${identifier(alias)}`,
          where,
        ),
      member: sql`CASE WHEN ${type} IN ('true', 'false') THEN ${type} WHEN ${type} IN ('array', 'object') THEN ${value} ELSE json_quote(${value}) END`,
    };
  },
  child: (parent, key) => sql`(${parent} -> ${pathOfKey(key)})`,
  isNull: (value) => sql`(COALESCE(json_type(${value}), 'null') = 'null')`,
  is: (value, type) => sql`json_type(${value}) IN (${[JSON_TYPES[type]]})`,
  valueOf: (value) => sql`json_extract(${value}, '$')`,
};

/** SQLite 3.38 and later. */
export const sqlite: Dialect = {
  name: 'sqlite',
  quote: backticked,
  operand,
  among(column, values, isNegated) {
    if (values.length <= MAX_INLINE_LIST || !values.every(fitsJson))
      return inList(column, values.map(operand), isNegated);
    const list = parameter(`[${values.map(toJson).join(',')}]`);
    return inList(column, [sql`SELECT value FROM json_each(${list})`], isNegated);
  },
  // Every number sorts before every text, and `+` keeps the column's type from converting either.
  isReadAs: (column, type) =>
    type === 'string' || type === 'date' ? sql`typeof(${column}) = 'text'` : sql`+${column} < ''`,
  exactText: (column) => sql`CAST(${column} AS TEXT) COLLATE BINARY`,
  // LIKE ignores case, and GLOB does not.
  search(column, { test, text }) {
    const literal = text.replace(/[*?[]/g, '[$&]');
    const pattern = `${test === 'startsWith' ? '' : '*'}${literal}${test === 'endsWith' ? '' : '*'}`;
    return sql`${column} GLOB ${parameter(pattern)}`;
  },
  // SQLite runs an EXISTS for each row, but starts from the rows of an IN.
  someRow(from, on, where) {
    const side = (index: 0 | 1): Sql =>
      joined(
        on.map((join) => join[index]),
        ', ',
      );
    return sql`(${side(1)}) IN (SELECT ${side(0)} FROM ${from} WHERE ${where})`;
  },
  json,
};
