import {
  aliasedTableColumn,
  Column,
  entityKind,
  getTableColumns,
  getTableName,
  is,
  isSQLWrapper,
  sql,
  SQL,
  StringChunk,
  Table,
  type SQLChunk,
  type SQLWrapper,
} from 'drizzle-orm';
import { MySqlColumn } from 'drizzle-orm/mysql-core';
import { PgColumn } from 'drizzle-orm/pg-core';
import { SQLiteColumn } from 'drizzle-orm/sqlite-core';
import { isDate } from '../foundation/built-ins.js';
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, knownOptions } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import type { BuilderColumns, SqlColumn, StoredField, Subquery } from './sql/columns.js';
import type { Dialect, DialectName } from './sql/dialect.js';
import { arrayField, jsonField, valueField } from './sql/fields.js';
import { junction, type Piece } from './sql/pieces.js';
import { bracketed, dialectNamed, writeSql } from './sql/write.js';
import type { Columns } from './target.js';

/** The dialect of the first of Drizzle's columns that is anywhere in `columns`. */
function dialectOf(columns: unknown): DialectName | undefined {
  if (is(columns, PgColumn)) return 'postgres';
  if (is(columns, MySqlColumn)) return 'mysql';
  if (is(columns, SQLiteColumn)) return 'sqlite';
  if (!isRecord(columns) || (isSQLWrapper(columns) && !is(columns, Table))) return undefined;
  return Object.values(columns).map(dialectOf).find(Boolean);
}

const subqueryOf = (column: Column, inside: readonly Subquery[]): Subquery | undefined =>
  inside.find(({ table }) => table === column.table);

/**
 * The column under its subquery's alias. Drizzle's `findMany` rewrites every column in a `where` as
 * a column of the queried table. It does not look inside an `SQLWrapper`, so one protects the alias.
 */
function underAlias(column: Column, { alias }: Subquery): SQLWrapper {
  return { getSQL: () => sql`${aliasedTableColumn(column, alias)}` };
}

function columnsIn(chunk: unknown): Column[] {
  if (is(chunk, Column)) return [chunk];
  if (is(chunk, SQL.Aliased)) return columnsIn(chunk.sql);
  if (is(chunk, SQL)) return columnsIn(chunk.queryChunks);
  return Array.isArray(chunk) ? chunk.flatMap(columnsIn) : [];
}

/** An expression names a column by its table, and a subquery knows that table only by an alias. */
function requireNoSubqueryColumn(expression: SQLWrapper, inside: readonly Subquery[]): void {
  if (!columnsIn(expression).some((column) => subqueryOf(column, inside))) return;
  throw new ConfigurationError(
    'toDrizzle columns',
    "an expression that holds a column of a list's table",
    'Write its name as text, as in sql`lower(user_id)`.',
  );
}

/** The columns of an `alias()` do not point back to it, so `subqueryOf` would not know them. */
function requireNoAlias(table: Table): Table {
  if (Object.values(getTableColumns(table)).every((column) => column.table === table)) return table;
  throw new ConfigurationError(
    'toDrizzle columns table',
    'an alias of a table',
    "Give the table itself and its own columns. It may be the query's own table.",
  );
}

/**
 * Drizzle's `findMany` reads every column in its `where` from the queried table, whichever table it
 * is of. This chunk is an empty text, which `findMany` alone takes for a column.
 */
class NotForFindMany extends StringChunk {
  static override readonly [entityKind] = Column[entityKind];

  get table(): never {
    throw new ConfigurationError(
      'toDrizzle columns',
      'columns that findMany would read from the queried table, though they may be of another',
      "Give all of that table's columns, as { ...getTableColumns(docs) }, and reach others with table and on.",
    );
  }
}

/** Whether the row's own fields are all the columns of one table, and no other column. */
function isOneWholeTable(columns: object): boolean {
  const own = Object.values(columns).flatMap((given: unknown) =>
    isRecord(given) && !isSQLWrapper(given)
      ? columnsIn('on' in given ? Object.values(given.on as object) : Object.values(given))
      : columnsIn(given),
  );
  const table = own[0]?.table;
  if (!table) return true;
  const names = new Set(own.map(({ name }) => name));
  return (
    own.every((column) => getTableName(column.table) === getTableName(table)) &&
    Object.values(getTableColumns(table)).every(({ name }) => names.has(name))
  );
}

/** Whether it is a PostgreSQL array. Drizzle 1.0 says so with `dimensions`. */
const isArray = (given: unknown): boolean =>
  is(given, PgColumn) && ('baseColumn' in given || ('dimensions' in given && !!given.dimensions));

/** What turns an operand into the form that the column, or each value of an array, has. */
function encoderOf(column: Column): (value: unknown) => unknown {
  if ('baseColumn' in column) return encoderOf(column.baseColumn as Column);
  if (isArray(column)) return (value) => (column.mapToDriverValue([value]) as unknown[])[0];
  // Drizzle reads MySQL's `date()` in UTC, but lets the driver write it in the local zone.
  if (column.columnType === 'MySqlDate')
    return (value) => (isDate(value) ? value.toISOString().slice(0, -1) : value);
  return (value) => {
    const stored = column.mapToDriverValue(value);
    // A custom type may store 'Ann' as 'ann', which is then read as another text.
    const isChanged = typeof value === 'string' && stored !== value;
    return isChanged && column.mapFromDriverValue(stored) !== value ? value : stored;
  };
}

/** SQLite's `blob({ mode: 'bigint' })` stores digits, which sort as text: 1000 before 9. */
const holdsDigits = (column: Column): boolean =>
  column.dataType.startsWith('bigint') && column.getSQLType() === 'blob';

/** The type that the column's values are read as. Drizzle 1.0 writes 'number int32' or 'object date'. */
function readTypeOf(column: Column): string {
  if ('baseColumn' in column) return readTypeOf(column.baseColumn as Column);
  const [type] = column.dataType.replace('object ', '').split(' ');
  return type === 'custom' || type === 'json' ? 'any' : (type as string);
}

function drizzleColumns(dialect: Dialect): BuilderColumns {
  return {
    table: (given) => (is(given, Table) ? [{ expression: requireNoAlias(given) }] : undefined),
    column(given, inside) {
      if (!isSQLWrapper(given)) return undefined;
      if (!is(given, Column)) {
        requireNoSubqueryColumn(given, inside);
        return { sql: ['(', { expression: given }, ')'] };
      }
      const subquery = subqueryOf(given, inside);
      return {
        sql: [{ expression: subquery ? underAlias(given, subquery) : given }],
        encode: encoderOf(given),
        isUnordered: holdsDigits(given),
        readAs: readTypeOf(given),
        whenTrue: given.dataType === 'boolean' && !is(given, PgColumn) ? '= 1' : undefined,
      };
    },
    field(given, column, depth) {
      if (isArray(given)) return arrayField(dialect, column, depth);
      return is(given, Column) && given.dataType.endsWith('json')
        ? jsonField(dialect, column.sql, depth)
        : valueField(dialect, column);
    },
  };
}

function inDrizzle(piece: Piece): SQLChunk {
  if (typeof piece === 'string') return sql.raw(piece);
  if ('value' in piece) return sql.param(piece.value);
  if ('expression' in piece) return piece.expression as SQLWrapper;
  return sql.join(
    piece.name.map((part) => sql.identifier(part)),
    sql.raw('.'),
  );
}

/**
 * The condition for Drizzle's `where`. `columns` is a table, or its columns by field. The columns'
 * types say which are lists, and which `dialect` it is.
 *
 * @example
 * ```ts
 * import { pgTable, text } from 'drizzle-orm/pg-core';
 * import { toDrizzle } from 'stream-authz/drizzle';
 * import { conditionOf } from 'stream-authz/query';
 *
 * const docs = pgTable('docs', { owner: text(), tags: text().array() });
 * const visible = toDrizzle(await conditionOf(canRead), { columns: docs });
 * ```
 */
export function toDrizzle(
  condition: Condition,
  options: {
    columns: Table | Columns<StoredField<SQLWrapper | SqlColumn, Table | SqlColumn>>;
    dialect?: DialectName;
    /** Your own filter. It is put in brackets, which Drizzle's `and` does not do. */
    and?: SQLWrapper | undefined;
  },
): SQL {
  const name = 'toDrizzle';
  knownOptions(name, options, ['columns', 'dialect', 'and']);
  const dialect = dialectNamed(name, dialectOf(options.columns) ?? options.dialect);
  const [columns, builder] = [options.columns as Columns<unknown>, drizzleColumns(dialect)];
  const target = { name, dialect, columns, builder, isExpression: isSQLWrapper };
  let all = writeSql(condition, target);
  if (options.and !== undefined)
    all = junction('and', [bracketed('toDrizzle and', options.and, target), all]);
  const chunks = all.map(inDrizzle);
  if (!isOneWholeTable(options.columns)) chunks.push(new NotForFindMany(''));
  // If the condition is used as a selected field, Drizzle drops the table's name from the columns
  // at its top level, which breaks a subquery's join. The outer `sql` puts them one level down.
  return sql`${sql.join(chunks)}`;
}
