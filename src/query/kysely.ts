import { isExpression, sql, type RawBuilder, type SqlBool } from 'kysely';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import {
  MAX_LIST_PARAMETERS,
  columnNameParts,
  requireColumns,
  SQL_OPERATORS,
  translate,
  type Columns,
  type SqlColumn,
} from './target.js';

/** The condition for Kysely's `where`. */
export function toKysely(
  condition: Condition,
  options: { columns: Columns<SqlColumn> },
): RawBuilder<SqlBool> {
  knownOptions('toKysely', options, ['columns']);
  return translate<SqlColumn, RawBuilder<SqlBool>>(
    condition,
    {
      name: 'toKysely',
      constant: (value) => (value ? sql`(1 = 1)` : sql`(1 = 0)`),
      join: (kind, parts) => sql`(${sql.join(parts, sql.raw(` ${kind} `))})`,
      native: (fragment) =>
        isExpression(fragment)
          ? sql`(${fragment})`
          : throwConfigError('toKysely native', fragment, "Give one of Kysely's expressions."),
      test(name, test) {
        const column = sql.id(...columnNameParts('toKysely', name));
        if ('value' in test)
          return sql`${column} ${sql.raw(SQL_OPERATORS[test.test])} ${sql.val(test.value)}`;
        if (!('values' in test))
          return test.test === 'isNull' ? sql`${column} is null` : sql`${column} is not null`;
        const { values } = test;
        if (values.length <= MAX_LIST_PARAMETERS)
          return sql`${column} ${sql.raw(test.test === 'in' ? 'in' : 'not in')} (${sql.join(values)})`;
        return sql`${column} ${sql.raw(test.test === 'in' ? '= any' : '<> all')}(${sql.val(values)})`;
      },
    },
    requireColumns('toKysely', options.columns),
  );
}
