import { expressionBuilder, isExpression, sql, type RawBuilder, type SqlBool } from 'kysely';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import type { StoredField } from './sql/columns.js';
import type { DialectName } from './sql/dialect.js';
import type { Piece } from './sql/pieces.js';
import { dialectNamed, writeSql } from './sql/write.js';
import type { Columns } from './target.js';

function inKysely(piece: Piece): unknown {
  if (typeof piece === 'string') return sql.raw(piece);
  // `withSchema` reaches only a table that is in a query of Kysely's own making.
  if ('isTable' in piece && /^[^.\s]+$/.test(piece.name.join('.')))
    return expressionBuilder<Record<string, object>, string>()
      .selectFrom(piece.name.join('.'))
      .selectAll();
  if ('name' in piece) return sql.id(...piece.name);
  return 'value' in piece ? sql.val(piece.value) : piece.expression;
}

/**
 * The condition for Kysely's `where`.
 *
 * @example
 * ```ts
 * import { toKysely } from 'stream-authz/kysely';
 * import { conditionOf } from 'stream-authz/query';
 *
 * const columns = { owner: 'docs.owner' };
 * const visible = toKysely(await conditionOf(canRead), { dialect: 'postgres', columns });
 * ```
 */
export function toKysely(
  condition: Condition,
  options: { columns: Columns<StoredField>; dialect: DialectName },
): RawBuilder<SqlBool> {
  const name = 'toKysely';
  knownOptions(name, options, ['columns', 'dialect']);
  const written = writeSql(condition, {
    name,
    dialect: dialectNamed(name, options.dialect),
    columns: options.columns,
    native: (expression) =>
      isExpression(expression)
        ? ['(', { expression }, ')']
        : throwConfigError('toKysely native', expression, "Give one of Kysely's expressions."),
  });
  return sql`${sql.join(written.map(inKysely), sql``)}`;
}
