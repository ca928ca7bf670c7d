// Knex joins its clauses in one flat list, so `a OR b AND rule` would let `a` select any row. It has
// no public way to put brackets around clauses that are added later. So a restricted builder gives
// its compiler one clause in place of that list: `(the caller's clauses) AND rule`.
import { ConfigurationError } from '../foundation/errors.js';
import { throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import type { Piece } from './sql/pieces.js';
import { rejectMark, textOf } from './sql/text.js';
import { targetOfBuilder, writeSql, type BuilderOptions } from './sql/write.js';

const RULES = Symbol.for('stream-authz.knex rules');

interface Statement {
  readonly grouping: string;
  readonly clause?: string;
  readonly value?: Partial<Builder>;
}

/** Gives the arguments of `whereRaw`, for a builder's `withSchema`. */
type RawRule = (schema: string | undefined) => [text: string, bindings: unknown[]];

/** What this file uses of Knex's query builder. */
interface Builder {
  readonly client: { readonly dialect: string; queryBuilder(): Builder };
  _statements: Statement[];
  readonly _single: { readonly schema?: string; readonly table?: unknown };
  [RULES]?: RawRule[];
  where(group: (inner: Builder) => void): Builder;
  whereRaw(text: string, bindings: unknown[]): Builder;
  clone(): Builder;
}

const isWhere = ({ grouping }: Statement): boolean => grouping === 'where';

/** Refuses a builder whose `where` does not decide all rows of the query. */
function requireWholeQuery(builder: Builder, own: readonly Statement[]): void {
  if (own.some(({ clause, value }) => clause?.startsWith('union') && !value?.[RULES])) {
    const fix = 'Restrict each part: knex.union([restrict(a, ...), restrict(b, ...)]).';
    throw new ConfigurationError('restrict builder', 'a union', fix);
  }
  if (builder._single.table) return;
  const fix = "Restrict the whole query: restrict(knex('docs').where(...), ...).";
  throw new ConfigurationError('restrict builder', 'a group of clauses, with no table', fix);
}

/** From now on, the builder and its clones select only rows that meet the rules in the list. */
function confine(builder: Builder, rules: RawRule[]): RawRule[] {
  let own = builder._statements;
  const clause = builder.client.queryBuilder().where((all) => {
    // This runs when the query is compiled, so it sees a `from` or a `union` that came later.
    requireWholeQuery(builder, own);
    all.where((callers) => callers._statements.push(...own.filter(isWhere)));
    for (const rule of rules) all.whereRaw(...rule(builder._single.schema));
  })._statements;
  Object.defineProperty(builder, '_statements', {
    get: () =>
      Object.assign([...clause, ...own.filter((each) => !isWhere(each))], {
        push: (added: Statement) => own.push(added),
      }),
    // This is how Knex clears one kind of clause.
    set(kept: Statement[]) {
      own = own.filter((each) => (isWhere(each) ? kept.some(isWhere) : kept.includes(each)));
    },
  });
  const clone = builder.clone.bind(builder);
  builder.clone = () => {
    const copy = Object.assign(clone(), { _statements: [...own] });
    confine(copy, [...rules]);
    return copy;
  };
  return (builder[RULES] = rules);
}

/**
 * Limits a Knex query to the condition's rows, and returns the same builder. No `where` of yours,
 * before or after, can widen it.
 *
 * @example
 * ```ts
 * import type { Knex } from 'knex';
 * import { restrict } from 'stream-authz/knex';
 * import { conditionOf } from 'stream-authz/query';
 *
 * declare const knex: Knex;
 * await restrict(knex('docs'), await conditionOf(canRead), { columns: { owner: 'owner' } }).del();
 * ```
 */
export function restrict<QueryBuilder extends { clearWhere(): unknown }>(
  builder: QueryBuilder,
  condition: Condition,
  options: BuilderOptions,
): QueryBuilder {
  const query = Object(builder) as Builder;
  if (!Array.isArray(query._statements))
    throwConfigError('restrict builder', builder, "Pass a Knex query builder, as in knex('docs').");
  const target = targetOfBuilder(query.client.dialect, options);
  const written = writeSql(condition, target);
  const rule: RawRule = (schema) => {
    const inSchema = (piece: Piece): Piece =>
      schema && typeof piece === 'object' && 'isTable' in piece && piece.name.length === 1
        ? { name: [schema, ...piece.name] }
        : piece;
    const bindings: unknown[] = [];
    const text = textOf(target, written.map(inSchema), {
      add({ value }) {
        bindings.push(value);
        return '?';
      },
      // Knex takes the backslash out again only for PostgreSQL.
      escape: (part) =>
        target.dialect.name === 'postgres'
          ? part.replaceAll('?', '\\?')
          : rejectMark(target.name, '?', part),
    });
    return [text, bindings];
  };
  // Once now, so that a name that cannot be written is refused here.
  rule(undefined);
  (query[RULES] ?? confine(query, [])).push(rule);
  return builder;
}
