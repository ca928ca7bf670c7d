// Casts are written as CAST(x AS text), since TypeORM would take `x::text` for a parameter.
import { idTypeOfText } from '../../rules/conditions/operands.js';
import { exists, inList, likePattern, type Dialect, type JsonSyntax } from './dialect.js';
import { identifier, junction, parameter, sql, type Sql } from './pieces.js';

/**
 * Up to this length a list has a parameter for each value, which every driver supports for every
 * type. A longer list is one array parameter.
 */
const MAX_INLINE_LIST = 100;

/** Whether a number fits every type of number column but `smallint`. */
export const isSmallInteger = (value: unknown): boolean =>
  Number.isInteger(value) && Math.abs(value as number) < 2 ** 31;

/**
 * Without a cast, PostgreSQL gives the parameter its column's type, and an integer column rejects a
 * fraction or a large number.
 */
function operand(value: unknown): Sql {
  if (typeof value !== 'number' || isSmallInteger(value)) return parameter(value);
  return sql`CAST(${parameter(value)} AS ${[Number.isSafeInteger(value) ? 'int8' : 'numeric']})`;
}

/** A `uuid` column takes capitals, braces and other hyphens for the same value. JavaScript does not. */
export function isOddUuid(value: unknown): boolean {
  const isUuid = typeof value === 'string' && /^\{?(?:[\da-f]-?){32}\}?$/i.test(value);
  return isUuid && idTypeOfText(value) !== 'UUID';
}

function amongArray(column: Sql, array: Sql, isNegated: boolean): Sql {
  return sql`${column} ${[isNegated ? '<> ALL' : '= ANY']}(${array})`;
}

/** `concat` gives the text that a driver gets. A cast does not, for `char(n)` or `inet`. */
const exactText = (column: Sql): Sql =>
  sql`(CASE WHEN ${column} IS NOT NULL THEN concat(${column}) END COLLATE "C")`;

const jsonb = (json: Sql): Sql => sql`CAST(${json} AS jsonb)`;
const asText = (value: string): Sql => sql`CAST(${parameter(value)} AS text)`;

const SQL_TYPES = { string: 'text', number: 'numeric', boolean: 'boolean' };

const json: JsonSyntax = {
  rows(given, alias) {
    const list = sql`NULLIF(${jsonb(given)}, 'null')`;
    const asList = sql`CASE WHEN jsonb_typeof(${list}) <> 'array' THEN jsonb_build_array(${list}) ELSE ${list} END`;
    return {
      some: (where) =>
        exists(sql`jsonb_array_elements(${asList}) AS ${identifier(alias)}(item)`, where),
      member: identifier(alias, 'item'),
    };
  },
  child: (parent, key) => sql`(${parent} -> ${asText(key)})`,
  isNull: (value) => sql`(NULLIF(${jsonb(value)}, 'null') IS NULL)`,
  valueOf: (value, type) =>
    sql`CASE WHEN jsonb_typeof(${value}) = '${[type]}' THEN CAST(${value} #>> '{}' AS ${[SQL_TYPES[type]]}) END`,
  holds: (list, values) =>
    junction(
      'or',
      values.map((value) => sql`${jsonb(list)} @> ${jsonb(asText(JSON.stringify(value)))}`),
    ),
};

/** PostgreSQL 12 and later. */
export const postgres: Dialect = {
  name: 'postgres',
  quote: (name) => `"${name.replaceAll('"', '""')}"`,
  operand,
  among(column, values, isNegated) {
    if (values.length <= MAX_INLINE_LIST) return inList(column, values.map(operand), isNegated);
    const needsCast = values.some((value) => typeof value === 'number' && !isSmallInteger(value));
    const type = values.every(Number.isSafeInteger) ? 'int8[]' : 'numeric[]';
    const array = needsCast ? sql`CAST(${parameter(values)} AS ${[type]})` : parameter(values);
    return amongArray(column, array, isNegated);
  },
  trustsEquality: (values) => !values.some(isOddUuid),
  exactText,
  // Only the cast can use an index, and it drops nothing but the padding of a `char(n)`.
  search(column, search) {
    const isPrefix = search.test === 'startsWith' && !search.text.endsWith(' ');
    const text = isPrefix ? sql`CAST(${column} AS text) COLLATE "C"` : exactText(column);
    return sql`${text} LIKE ${likePattern(search)}`;
  },
  // A `real` holds 0.699999988 for 0.7, and is read as 0.7.
  numberAsRead: (column) => sql`CAST(CAST(${column} AS text) AS float8)`,
  json,
};

/**
 * For a query builder whose database is not known. Comparisons are in plain SQL, which every
 * database takes. Lists and searches are written for PostgreSQL.
 */
export const unstated: Dialect = {
  ...postgres,
  operand: parameter,
  among: (column, values, isNegated) =>
    values.length <= 1000
      ? inList(column, values.map(parameter), isNegated)
      : amongArray(column, parameter(values), isNegated),
  exactText: undefined,
  numberAsRead: undefined,
};
