// Casts are written as CAST(x AS text), since TypeORM would take `x::text` for a parameter.
import {
  exists,
  inList,
  likePattern,
  rechecked,
  type Dialect,
  type JsonSyntax,
} from './dialect.js';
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

/** `concat` gives the text that a driver gets. A cast does not, for `char(n)` or `inet`. */
const exactText = (column: Sql): Sql =>
  sql`(CASE WHEN ${column} IS NOT NULL THEN concat(${column}) END COLLATE "C")`;

const jsonb = (json: Sql): Sql => sql`CAST(${json} AS jsonb)`;
const asText = (value: string): Sql => sql`CAST(${parameter(value)} AS text)`;

const SQL_TYPES = { string: 'text', number: 'numeric', boolean: 'boolean' };

const containsAny = (json: Sql, values: readonly unknown[]): Sql =>
  junction(
    'or',
    values.map((value) => sql`${jsonb(json)} @> ${jsonb(asText(JSON.stringify(value)))}`),
  );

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
  is: (value, type) => sql`jsonb_typeof(${jsonb(value)}) = '${[type]}'`,
  valueOf: (value, type) => sql`CAST(${value} #>> '{}' AS ${[SQL_TYPES[type]]})`,
  holds: containsAny,
  // The second test is exact, and can use a GIN index. The first is for an index on the path's text.
  holdsAt(root, path, values) {
    const parent = path.slice(0, -1).reduce((each, key) => json.child(each, key), root);
    const text = sql`(${parent} ->> ${asText(path.at(-1) as string)})`;
    const objects = values.map((value) =>
      path.reduceRight<unknown>((inner, key) => ({ [key]: inner }), value),
    );
    return junction('and', [
      inList(text, values.map(parameter), false),
      containsAny(root, objects),
    ]);
  },
};

/** The types that are read as each type of operand. For a string, those that are not. */
const COLUMN_TYPES = {
  string: 'int2,int4,float4,float8,bool',
  number: 'int2,int4,int8,float4,float8,numeric,oid',
  boolean: 'bool',
  date: 'date,timestamp,timestamptz',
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
    return sql`${column} ${[isNegated ? '<> ALL' : '= ANY']}(${array})`;
  },
  // COALESCE turns a domain into the type that it is made of.
  isReadAs: (column, type) =>
    sql`pg_typeof(COALESCE(${column}, NULL)) ${[type === 'string' ? '<> ALL' : '= ANY']}(CAST('{${[COLUMN_TYPES[type]]}}' AS regtype[]))`,
  exactText,
  recheck: (test) => sql`CAST(${test} AS int) <> 0`,
  search(column, search) {
    const exact = sql`${exactText(column)} LIKE ${likePattern(search)}`;
    if (search.test !== 'startsWith' || search.isNegated || search.text.endsWith(' ')) return exact;
    // Only the cast can use an index, and it drops nothing but the padding of a `char(n)`.
    const indexed = sql`CAST(${column} AS text) COLLATE "C" LIKE ${likePattern(search)}`;
    return rechecked(postgres, indexed, exact);
  },
  // A `real` holds 0.699999988 for 0.7, and is read as 0.7.
  numberAsRead: (column) => sql`CAST(CAST(${column} AS text) AS float8)`,
  json,
};
