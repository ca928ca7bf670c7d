// What every SQL target does: it turns a condition into pieces of SQL.
import { choice, knownOptions, throwConfigError } from '../../foundation/validate.js';
import type { Condition } from '../condition.js';
import { translate, type Columns } from '../target.js';
import { TableColumns, type BuilderColumns, type StoredField } from './columns.js';
import type { Dialect, DialectName } from './dialect.js';
import { mysql } from './mysql.js';
import { nativeText } from './native.js';
import { junction, sql, type Sql } from './pieces.js';
import { postgres } from './postgres.js';
import { sqlite } from './sqlite.js';

const DIALECTS = { postgres, mysql, sqlite };

/** The dialect that a target's option names. */
export function dialectNamed(target: string, name: unknown): Dialect {
  return DIALECTS[choice(`${target} dialect`, name, ['postgres', 'mysql', 'sqlite'])];
}

/** The drivers that Knex and TypeORM name, and their dialects. */
const DRIVERS: Partial<Record<string, DialectName>> = {
  postgres: 'postgres',
  postgresql: 'postgres',
  mysql: 'mysql',
  sqlite: 'sqlite',
  sqlite3: 'sqlite',
  'better-sqlite3': 'sqlite',
};

/** The options of `restrict`. */
export interface BuilderOptions {
  columns: Columns<StoredField>;
  /** Only for a driver whose database is not known by its name. */
  dialect?: DialectName;
}

/** Validates the options of `restrict`, for a builder that names its driver. */
export function targetOfBuilder(driver: string, options: BuilderOptions): SqlTarget {
  const name = 'restrict';
  knownOptions(name, options, ['columns', 'dialect']);
  const dialect = dialectNamed(name, DRIVERS[driver] ?? options.dialect);
  return { name, dialect, columns: options.columns };
}

/** What one call of a SQL target has been given. */
export interface SqlTarget {
  readonly name: string;
  readonly dialect: Dialect;
  readonly columns: Columns<unknown>;
  readonly builder?: BuilderColumns;
  /** For a builder whose `native` fragments are its own expressions, and not text: tells one. */
  readonly isExpression?: (value: unknown) => boolean;
}

/** One of a builder's own expressions, in brackets. */
export function bracketed(option: string, expression: unknown, target: SqlTarget): Sql {
  if (target.isExpression?.(expression)) return ['(', { expression }, ')'];
  return throwConfigError(option, expression, "Give one of the query builder's expressions.");
}

/** The condition as SQL. */
export function writeSql(condition: Condition, target: SqlTarget): Sql {
  const { name, dialect, columns, builder } = target;
  const written = translate<Sql>(condition, {
    name,
    fields: new TableColumns(name, dialect, builder).fields(columns),
    join: junction,
    not: (part) => sql`((${part}) IS NOT TRUE)`,
    native: (fragment) =>
      target.isExpression
        ? bracketed(`${name} native`, fragment, target)
        : nativeText(name, dialect.name, fragment),
  });
  if (typeof written === 'boolean') return [written ? 'TRUE' : 'FALSE'];
  return dialect.finish?.(written) ?? written;
}
