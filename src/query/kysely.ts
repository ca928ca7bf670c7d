import {
  AndNode,
  expressionBuilder,
  isExpression,
  ParensNode,
  sql,
  WhereNode,
  type KyselyPlugin,
  type OperationNode,
  type RawBuilder,
  type SelectQueryNode,
  type SqlBool,
} from 'kysely';
import { ConfigurationError } from '../foundation/errors.js';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import type { StoredField } from './sql/columns.js';
import type { DialectName } from './sql/dialect.js';
import type { Piece } from './sql/pieces.js';
import { dialectNamed, writeSql } from './sql/write.js';
import type { Columns } from './target.js';

/** The options of `toKysely` and `restrict`. */
interface KyselyOptions {
  columns: Columns<StoredField>;
  dialect: DialectName;
}

/** What this file uses of Kysely's builders of a select, an update and a delete. */
interface Builder {
  clearWhere(): Builder;
  where(expression: unknown): Builder;
  withPlugin(plugin: KyselyPlugin): unknown;
  toOperationNode(): { readonly where: WhereNode };
}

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
 * The condition as an expression, as for a join or a selected field. For `where`, use `restrict`.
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
export function toKysely(condition: Condition, options: KyselyOptions): RawBuilder<SqlBool> {
  const name = 'toKysely';
  knownOptions(name, options, ['columns', 'dialect']);
  const dialect = dialectNamed(name, options.dialect);
  const written = writeSql(condition, { name, dialect, columns: options.columns, isExpression });
  return sql`${sql.join(written.map(inKysely), sql``)}`;
}

/** The query with `(the caller's clauses) AND rule` as its `where`. */
function confined(query: SelectQueryNode, rule: OperationNode): SelectQueryNode {
  if (query.setOperations?.some(({ operator }) => operator === 'union')) {
    const fix = "Select from it: restrict(db.selectFrom(a.union(b).as('docs')), ...).";
    throw new ConfigurationError('restrict builder', 'a union', fix);
  }
  const all = query.where ? AndNode.create(ParensNode.create(query.where.where), rule) : rule;
  return { ...query, where: WhereNode.create(all) };
}

/**
 * Gives a Kysely select, update or delete that is limited to the condition's rows. No `where` of
 * yours, before or after, can widen it. The builder that you pass is not changed.
 *
 * @example
 * ```ts
 * import type { Kysely } from 'kysely';
 * import { restrict } from 'stream-authz/kysely';
 * import { conditionOf } from 'stream-authz/query';
 *
 * declare const db: Kysely<{ docs: { owner: string } }>;
 * const [condition, columns] = [await conditionOf(canRead), { owner: 'docs.owner' }];
 * await restrict(db.deleteFrom('docs'), condition, { dialect: 'postgres', columns }).execute();
 * ```
 */
export function restrict<QueryBuilder extends { clearWhere(): unknown }>(
  builder: QueryBuilder,
  condition: Condition,
  options: KyselyOptions,
): QueryBuilder {
  const query = Object(builder) as Builder;
  if (!('withPlugin' in query && 'clearWhere' in query))
    throwConfigError('restrict builder', builder, "Pass a query, as in db.selectFrom('docs').");
  // Through the builder, so that its `withSchema` and its other plugins apply to the condition.
  const { where } = query.clearWhere().where(toKysely(condition, options)).toOperationNode();
  return query.withPlugin({
    transformQuery: ({ node }) => confined(node as SelectQueryNode, where.where),
    transformResult: ({ result }) => Promise.resolve(result),
  }) as QueryBuilder;
}
