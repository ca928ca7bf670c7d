import { Column, is, isSQLWrapper, sql, type SQL, type SQLWrapper, type Table } from 'drizzle-orm';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import {
  MAX_LIST_PARAMETERS,
  requireColumns,
  SQL_OPERATORS,
  translate,
  type Columns,
} from './target.js';

/** The condition for Drizzle's `where`. `columns` is a table, or its columns by field. */
export function toDrizzle(
  condition: Condition,
  options: { columns: Table | Columns<SQLWrapper> },
): SQL {
  knownOptions('toDrizzle', options, ['columns']);
  const requireSql = (what: string, value: unknown): SQLWrapper =>
    isSQLWrapper(value)
      ? value
      : throwConfigError(
          `toDrizzle ${what}`,
          value,
          "Give one of Drizzle's columns or expressions.",
        );
  return translate<SQLWrapper, SQL>(
    condition,
    {
      name: 'toDrizzle',
      constant: (value) => (value ? sql`(1 = 1)` : sql`(1 = 0)`),
      join: (kind, parts) => sql`(${sql.join(parts, sql.raw(` ${kind} `))})`,
      native: (fragment) => sql`(${requireSql('native', fragment)})`,
      test(given, test) {
        const column = is(given, Column) ? given : sql`(${requireSql('columns', given)})`;
        const encoded = (value: unknown): unknown =>
          is(given, Column) ? given.mapToDriverValue(value) : value;
        if ('value' in test)
          return sql`${column} ${sql.raw(SQL_OPERATORS[test.test])} ${sql.param(encoded(test.value))}`;
        if (!('values' in test))
          return test.test === 'isNull' ? sql`${column} is null` : sql`${column} is not null`;
        const values = test.values.map(encoded);
        if (values.length <= MAX_LIST_PARAMETERS)
          return sql`${column} ${sql.raw(test.test === 'in' ? 'in' : 'not in')} ${values.map((value) => sql.param(value))}`;
        return sql`${column} ${sql.raw(test.test === 'in' ? '= any' : '<> all')}(${sql.param(values)})`;
      },
    },
    requireColumns('toDrizzle', options.columns as Columns<SQLWrapper>),
  );
}
