// What every SQL target does: it turns a condition into pieces of SQL.
import { choice } from '../../foundation/validate.js';
import type { Condition } from '../condition.js';
import { translate, type Columns } from '../target.js';
import { TableColumns, type BuilderColumns } from './columns.js';
import type { Dialect } from './dialect.js';
import { mysql } from './mysql.js';
import { junction, sql, type Sql } from './pieces.js';
import { postgres } from './postgres.js';
import { sqlite } from './sqlite.js';

const DIALECTS = { postgres, mysql, sqlite };

/** The dialect that a target's option names. */
export function dialectNamed(target: string, name: unknown): Dialect {
  return DIALECTS[choice(`${target} dialect`, name, ['postgres', 'mysql', 'sqlite'])];
}

/** What one call of a SQL target has been given. */
export interface SqlTarget {
  readonly name: string;
  readonly dialect: Dialect;
  readonly columns: Columns<unknown>;
  readonly builder?: BuilderColumns;
  readonly native: (fragment: unknown) => Sql;
}

/** The condition as SQL. */
export function writeSql(condition: Condition, target: SqlTarget): Sql {
  const { name, dialect, columns, builder, native } = target;
  const written = translate<Sql>(condition, {
    name,
    fields: new TableColumns(name, dialect, builder).fields(columns),
    join: junction,
    not: (part) => sql`((${part}) IS NOT TRUE)`,
    native,
  });
  if (typeof written === 'boolean') return [written ? 'TRUE' : 'FALSE'];
  return dialect.finish?.(written) ?? written;
}
