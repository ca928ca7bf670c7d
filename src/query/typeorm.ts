import { isDate } from '../foundation/built-ins.js';
import { ConfigurationError } from '../foundation/errors.js';
import { processWide } from '../foundation/process-wide.js';
import { throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import type { BuilderColumns } from './sql/columns.js';
import type { ValueColumn } from './sql/comparison.js';
import { exists, type DialectName } from './sql/dialect.js';
import { identifier, junction, sql, type Sql } from './sql/pieces.js';
import { rejectMark, textOf } from './sql/text.js';
import { targetOfBuilder, writeSql, type BuilderOptions } from './sql/write.js';

// What this file uses of TypeORM's metadata and query builders.
interface Column {
  readonly databaseName: string;
  readonly type: unknown;
  readonly enum?: readonly unknown[];
  readonly transformer?: unknown;
}

interface Entity {
  readonly tableName: string;
  readonly tablePath: string;
  readonly columns: readonly Column[];
  readonly deleteDateColumn?: Column;
  readonly isJunction: boolean;
  readonly foreignKeys: readonly {
    readonly columnNames: readonly string[];
    readonly referencedColumnNames: readonly string[];
    readonly referencedEntityMetadata: Entity;
  }[];
}

interface DataSource {
  readonly options: { readonly type: string };
  readonly entityMetadatas: readonly Entity[];
  readonly driver: { preparePersistentValue(value: unknown, column: Column): unknown };
}

interface Builder {
  /** Before TypeORM 1.0, `dataSource` was `connection`. */
  readonly dataSource?: DataSource;
  readonly connection: DataSource;
  readonly parentQueryBuilder?: unknown;
  readonly expressionMap?: {
    readonly aliases: readonly { name: string; hasMetadata: boolean; metadata: Entity }[];
    readonly subQuery: boolean;
    /** TypeORM puts the caller's clauses in brackets, and joins this to them with AND. */
    extraAppendedAndWhereCondition?: string;
  };
  setParameter(name: string, value: unknown): unknown;
}

const tableOf = ({ tablePath }: Entity): Sql => identifier(...tablePath.split('.'));

/** The conditions that a row is not soft-deleted, nor, in a join table, the row that it leads to. */
function notDeleted(entity: Entity, alias: string, joinedBy: readonly string[]): Sql[] {
  const column = entity.deleteDateColumn?.databaseName;
  if (column !== undefined) return [sql`${identifier(alias, column)} IS NULL`];
  return (entity.isJunction ? entity.foreignKeys : []).flatMap((key) => {
    const [other, otherAlias] = [key.referencedEntityMetadata, `${alias}_other`];
    if (!other.deleteDateColumn || key.columnNames.some((own) => joinedBy.includes(own))) return [];
    const on = key.referencedColumnNames.map(
      (name, index) =>
        sql`${identifier(otherAlias, name)} = ${identifier(alias, key.columnNames[index] as string)}`,
    );
    const from = sql`${tableOf(other)} AS ${identifier(otherAlias)}`;
    return [exists(from, junction('and', [...on, ...notDeleted(other, otherAlias, [])]))];
  });
}

/** How TypeORM reads the column, where that is not what its type in SQL suggests. */
function readingOf({ type, enum: members }: Column, dialect: DialectName): Partial<ValueColumn> {
  if (String(type).endsWith('enum') && members?.some((each) => typeof each === 'number')) {
    // Its numbers are stored as texts. Only PostgreSQL sorts them, in the order of their list.
    const rises = members.every((each, at) => at === 0 || Number(members[at - 1]) < Number(each));
    const readAs = members.every((each) => typeof each === 'number') ? 'number' : 'any';
    return { readAs, encode: String, isUnordered: dialect !== 'postgres' || !rises };
  }
  if (type === Boolean || type === 'boolean' || type === 'bool')
    return { readAs: 'boolean', whenTrue: dialect === 'postgres' ? undefined : '<> 0' };
  if (type === 'bigint' && dialect === 'mysql') return { readAs: 'any' };
  return type === 'date' ? { readAs: 'string' } : {};
}

function entityColumns(
  { expressionMap }: Builder,
  source: DataSource,
  dialect: DialectName,
): BuilderColumns {
  const entityOf = (table: unknown): Entity | undefined =>
    source.entityMetadatas.find(({ tablePath }) => tablePath === String(table)) ??
    source.entityMetadatas.find(({ tableName }) => tableName === String(table));
  return {
    table(given) {
      const entity = entityOf(given);
      return entity && tableOf(entity);
    },
    alsoOn(table, alias, joinedBy) {
      const entity = entityOf(table);
      return entity ? notDeleted(entity, alias, joinedBy) : [];
    },
    storageOf(table, name) {
      const alias = expressionMap?.aliases.find((each) => table === '' || each.name === table);
      const entity = alias?.hasMetadata ? alias.metadata : entityOf(table);
      const column = entity?.columns.find(({ databaseName }) => databaseName === name);
      if (!column) return {};
      const encode = (value: unknown): unknown => {
        if (column.transformer) {
          const fix = `Say how an operand is stored: { column: '${name}', encode: (value) => ... }.`;
          throw new ConfigurationError('restrict columns', 'a column with a transformer', fix);
        }
        if (!isDate(value) || dialect !== 'sqlite') return value;
        // SQLite's own `datetime('now')` has no fraction, and a shorter text sorts first.
        return String(source.driver.preparePersistentValue(value, column)).replace(/\.000$/, '');
      };
      return { encode, ...(column.transformer ? {} : readingOf(column, dialect)) };
    },
  };
}

/** Two conditions may meet in one query builder, so no two parameters have the same name. */
const parameters = processWide('TypeORM parameters', () => ({ count: 0 }));

/**
 * Limits a TypeORM query builder to the condition's rows, and returns it. No `where` of yours,
 * before or after, can widen it. `columns` are the database's own names, under the builder's alias.
 *
 * @example
 * ```ts
 * import { conditionOf } from 'stream-authz/query';
 * import { restrict } from 'stream-authz/typeorm';
 * import type { Repository } from 'typeorm';
 *
 * declare const repository: Repository<Doc>;
 * const [builder, columns] = [repository.createQueryBuilder('doc'), { owner: 'doc.owner_name' }];
 * const visible = await restrict(builder, await conditionOf(canRead), { columns }).getMany();
 * ```
 */
export function restrict<QueryBuilder extends { readonly expressionMap: object }>(
  builder: QueryBuilder,
  condition: Condition,
  options: BuilderOptions,
): QueryBuilder {
  const query = Object(builder) as Builder;
  const map = query.expressionMap;
  // Of the builder that `Brackets` gives, TypeORM keeps only the `where` clauses.
  if (
    map?.extraAppendedAndWhereCondition === undefined ||
    (query.parentQueryBuilder && !map.subQuery)
  )
    throwConfigError('restrict builder', builder, 'Pass the result of createQueryBuilder.');
  const source = query.dataSource ?? query.connection;
  const target = targetOfBuilder(source.options.type, options);
  const entities = entityColumns(query, source, target.dialect.name);
  const text = textOf(target, writeSql(condition, { ...target, builder: entities }), {
    add({ value }) {
      // TypeORM calls a function, and puts its result into the SQL.
      if (typeof value === 'function') throwConfigError('restrict native', value, 'Pass values.');
      query.setParameter(`authz_${++parameters.count}`, value);
      return `:authz_${parameters.count}`;
    },
    escape: (part, isName) => (isName ? rejectMark(target.name, ':', part) : part),
  });
  const earlier = map.extraAppendedAndWhereCondition;
  map.extraAppendedAndWhereCondition = earlier ? `${earlier} AND ${text}` : text;
  return builder;
}
