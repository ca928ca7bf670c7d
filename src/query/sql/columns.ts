// Reads the `columns` option of the SQL targets.
import { ConfigurationError } from '../../foundation/errors.js';
import {
  callable,
  isRecord,
  knownOptions,
  optional,
  throwConfigError,
} from '../../foundation/validate.js';
import { ITEM } from '../../rules/conditions/tree.js';
import { columnOf, requireColumns, type Columns, type Field, type Fields } from '../target.js';
import type { ValueColumn } from './comparison.js';
import type { Dialect } from './dialect.js';
import { aliasAt, arrayField, jsonField, tableField, valueField } from './fields.js';
import { identifier, sql, type Sql } from './pieces.js';

/** A column's name in SQL: `'d.owner'`, or its parts as a list if one of them has a dot. */
export type SqlColumn = string | readonly string[];

/** How a column stores a value. */
interface Storage {
  /** Turns an operand into what the column stores, such as a Date into seconds. */
  encode?: (value: never) => unknown;
}

/** Where a field is stored. `Column` is how the target names a column, and `Table` a table. */
export type StoredField<Column = SqlColumn, Table = SqlColumn> =
  | Column
  | ({ column: Column } & Storage)
  /** A PostgreSQL array. */
  | ({ list: Column } & Storage)
  /** JSON: a list of values or of records, or an object whose fields are dotted paths. */
  | { jsonList: Column }
  | {
      /** The table whose rows are the list's members. */
      table: Table;
      /** Each of its columns that points to this row, with the column that it points to. */
      on: Readonly<Record<string, Column>>;
      /** For a list of records: their fields. */
      columns?: Columns<StoredField<Column, Table>>;
      /** For a list of values: the column that holds them. */
      column?: Column;
    };

/** The table of the subquery that a column is named in. */
export interface Subquery {
  /** The table as the user gave it. */
  readonly table: unknown;
  readonly alias: string;
}

/** How a query builder's own tables and columns are read. Each gives undefined for anything else. */
export interface BuilderColumns {
  table(given: unknown): Sql | undefined;
  column?(given: unknown, inside: readonly Subquery[]): ValueColumn | undefined;
  /** The field, for a column whose type says that it is not a plain value. */
  field?(given: unknown, column: ValueColumn, depth: number): Field<Sql> | undefined;
  /** What a related table's row must meet to count, such as that it is not soft-deleted. */
  alsoOn?(table: unknown, alias: string, joinedBy: readonly string[]): Sql[];
  /** How a column that is given by name stores a value. `table` is '' for the query's own. */
  storageOf?(table: string, column: string): Partial<ValueColumn>;
}

const isName = (value: unknown): value is SqlColumn =>
  typeof value === 'string' || Array.isArray(value);

/** The fields of one table: the query's own, or that of a subquery. */
export class TableColumns {
  constructor(
    private readonly target: string,
    private readonly dialect: Dialect,
    private readonly builder?: BuilderColumns,
    /** The subqueries that it is in, with its own first. */
    private readonly inside: readonly Subquery[] = [],
  ) {}

  fields(columns: Columns<unknown>): Fields<Sql> {
    requireColumns(this.target, columns);
    return (name) => {
      const given = columnOf(columns, name);
      return given === null || given === undefined ? given : this.field(given);
    };
  }

  private field(given: unknown): Field<Sql> {
    const { dialect, builder } = this;
    const [option, depth] = [`${this.target} columns`, this.inside.length + 1];
    if (!isRecord(given) || builder?.column?.(given, this.inside)) {
      const column = this.column(given);
      return builder?.field?.(given, column, depth) ?? valueField(dialect, column);
    }
    if ('table' in given) return this.table(given);
    if ('jsonList' in given) {
      knownOptions(option, given, ['jsonList']);
      return jsonField(dialect, this.column(given.jsonList).sql, depth);
    }
    const key = 'list' in given ? 'list' : 'column';
    knownOptions(option, given, [key, 'encode']);
    const named = this.column(given[key]);
    const encode = optional(callable, `${option} encode`, given.encode as ValueColumn['encode']);
    const column = encode ? { ...named, encode, readAs: 'any', whenTrue: undefined } : named;
    if (key === 'column') return valueField(dialect, column);
    if (dialect.name === 'postgres') return arrayField(dialect, column, depth);
    const fix = 'Only PostgreSQL has arrays. Use jsonList, or a table.';
    throw new ConfigurationError(option, `a list for ${dialect.name}`, fix);
  }

  private table(given: Record<PropertyKey, unknown>): Field<Sql> {
    const { target, dialect, builder } = this;
    knownOptions(`${target} columns`, given, ['table', 'on', 'columns', 'column']);
    const { table, on, columns = {}, column } = given;
    if (!isRecord(on) || Object.keys(on).length === 0)
      throwConfigError(`${target} columns on`, on, "Join the tables: { doc_id: 'docs.id' }.");
    // The table gets an alias, so that it may be the same table as the query's own.
    const alias = aliasAt(this.inside.length + 1);
    const inner = new TableColumns(target, dialect, builder, [{ table, alias }, ...this.inside]);
    const name = builder?.table(table) ?? [{ name: this.partsOf(table), isTable: true }];
    const item = column === undefined ? {} : { [ITEM]: column };
    return tableField(dialect, {
      from: sql`${name} AS ${identifier(alias)}`,
      on: Object.entries(on).map(([own, outer]) => [
        inner.column(own).sql,
        this.outerColumn(outer),
      ]),
      also: builder?.alsoOn?.(table, alias, Object.keys(on)) ?? [],
      members: inner.fields({ ...requireColumns(target, columns as Columns<unknown>), ...item }),
    });
  }

  /** In the subquery, a bare `id` would be the inner table's, and the join would be wrong. */
  private outerColumn(given: unknown): Sql {
    if (this.inside.length > 0 || !isName(given) || this.partsOf(given).length > 1)
      return this.column(given).sql;
    const fix = "Name the table too, as in { doc_id: 'docs.id' }.";
    throw new ConfigurationError(`${this.target} columns on`, 'a column with no table', fix);
  }

  private column(given: unknown): ValueColumn {
    const own = this.builder?.column?.(given, this.inside);
    if (own) return own;
    const parts = this.partsOf(given);
    const qualifier = parts.slice(0, -1).join('.');
    const subquery = this.inside.find(({ table }) => {
      if (qualifier === '') return true;
      return isName(table) && `.${this.partsOf(table).join('.')}`.endsWith(`.${qualifier}`);
    });
    const name = parts.at(-1) as string;
    return {
      sql: subquery ? identifier(subquery.alias, name) : identifier(...parts),
      ...this.builder?.storageOf?.(subquery ? String(subquery.table) : qualifier, name),
    };
  }

  private partsOf(given: unknown): readonly string[] {
    const parts: unknown = typeof given === 'string' ? given.split('.') : given;
    const isValid =
      Array.isArray(parts) &&
      parts.length > 0 &&
      parts.every((part) => typeof part === 'string' && /^[^\0]+$/.test(part));
    const builders = this.builder?.column
      ? ", or one of the query builder's columns or expressions"
      : '';
    const fix = `Give a name, such as 'owner' or 'docs.owner'${builders}.`;
    return isValid ? (parts as string[]) : throwConfigError(`${this.target} columns`, given, fix);
  }
}
