// The targets that give SQL as text, with its values beside it.
import { ConfigurationError } from '../../foundation/errors.js';
import { processWide } from '../../foundation/process-wide.js';
import { count, knownOptions, throwConfigError } from '../../foundation/validate.js';
import type { Condition } from '../condition.js';
import type { Columns } from '../target.js';
import type { StoredField } from './columns.js';
import type { DialectName } from './dialect.js';
import { nativeText } from './native.js';
import type { Parameter } from './pieces.js';
import { dialectNamed, writeSql } from './write.js';

/** The options of `toSql`, `toKnex` and `toTypeOrm`. */
interface SqlOptions {
  columns: Columns<StoredField>;
  /** Default `'postgres'`. */
  dialect?: DialectName;
  /** The number of its first parameter, where parameters are numbered. Default 1. */
  firstParameter?: number;
}

/** PostgreSQL's protocol counts parameters in 16 bits. */
const MAX_PARAMETERS = 65_535;

/** How a target marks parameters in its text. */
interface Marks {
  /** Records the parameter, and returns its mark. */
  add(parameter: Parameter): string;
  /** Makes sure that a name, or a native fragment's text, is not read as a mark. */
  escape?(text: string, isName: boolean): string;
}

function rejectMark(target: string, mark: string, text: string): string {
  if (!text.includes(mark)) return text;
  throw new ConfigurationError(
    `${target} columns`,
    `a name or a native text with a "${mark}", which would be read as a parameter`,
    'Give the column another name in a view, or pass the text as a value.',
  );
}

function toText(name: string, condition: Condition, options: SqlOptions, marks: Marks): string {
  const dialect = dialectNamed(name, options.dialect ?? 'postgres');
  const native = nativeText.bind(undefined, name, dialect.name);
  const written = writeSql(condition, { name, dialect, columns: options.columns, native });
  if (typeof written === 'boolean') return written ? 'TRUE' : 'FALSE';
  const escaped = (text: string, isName: boolean): string => {
    // MySQL's drivers put the values in themselves, at every `?`.
    if (dialect.name === 'mysql') rejectMark(name, '?', text);
    return marks.escape?.(text, isName) ?? text;
  };
  const texts = written.map((piece) => {
    if (typeof piece === 'string') return escaped(piece, false);
    if ('name' in piece)
      return piece.name.map((part) => dialect.quote(escaped(part, true))).join('.');
    return marks.add(piece as Parameter);
  });
  return texts.join('');
}

function validate(target: string, options: SqlOptions): { first: number; isPostgres: boolean } {
  knownOptions(target, options, ['columns', 'dialect', 'firstParameter']);
  const first = count(`${target} firstParameter`, options.firstParameter ?? 1);
  return { first, isPostgres: (options.dialect ?? 'postgres') === 'postgres' };
}

/**
 * The condition as SQL text, which is safe to combine with other conditions. Values are parameters:
 * `$1`, `$2` and so on for PostgreSQL, and `?` for MySQL and SQLite.
 *
 * @example
 * ```ts
 * import { conditionOf, toSql } from 'stream-authz/query';
 *
 * const { text, values } = toSql(await conditionOf(canRead), { columns: { owner: 'owner' } });
 * await query(`select * from docs where ${text}`, values);
 * ```
 */
export function toSql(
  condition: Condition,
  options: SqlOptions,
): { text: string; values: unknown[] } {
  const { first, isPostgres } = validate('toSql', options);
  const values: unknown[] = [];
  const numbers = new Map<Parameter, number>();
  const add = (parameter: Parameter): string => {
    const known = isPostgres ? numbers.get(parameter) : undefined;
    const number = known ?? first + values.push(parameter.value) - 1;
    if (!isPostgres) return '?';
    if (number > MAX_PARAMETERS)
      throwConfigError('toSql parameters', number, 'Use $in for a list.');
    numbers.set(parameter, number);
    return `$${number}`;
  };
  return { text: toText('toSql', condition, options, { add }), values };
}

/** What Knex's types allow as a binding. */
type KnexBinding = string | number | boolean | Date | string[] | number[];

/**
 * The condition as the arguments of Knex's `whereRaw`.
 *
 * @example
 * ```ts
 * import { conditionOf, toKnex } from 'stream-authz/query';
 *
 * const [text, bindings] = toKnex(await conditionOf(canRead), { columns: { owner: 'owner' } });
 * ```
 */
export function toKnex(
  condition: Condition,
  options: SqlOptions,
): [text: string, bindings: KnexBinding[]] {
  const { isPostgres } = validate('toKnex', options);
  const bindings: KnexBinding[] = [];
  const text = toText('toKnex', condition, options, {
    add({ value }) {
      bindings.push(value as KnexBinding);
      return '?';
    },
    // Knex takes the backslash out again only for PostgreSQL.
    escape: (part) => (isPostgres ? part.replaceAll('?', '\\?') : rejectMark('toKnex', '?', part)),
  });
  return [text, bindings];
}

/** Two conditions may meet in one query builder, so no two calls use the same names. */
const typeOrmCalls = processWide('toTypeOrm calls', () => ({ count: 0 }));

/**
 * The condition as the arguments of `andWhere`, on TypeORM's query builder. `columns` are the
 * database's own names, under the builder's alias.
 *
 * @example
 * ```ts
 * import { conditionOf, toTypeOrm } from 'stream-authz/query';
 *
 * const columns = { owner: 'doc.owner_name' };
 * const [text, parameters] = toTypeOrm(await conditionOf(canRead), { columns });
 * ```
 */
export function toTypeOrm(
  condition: Condition,
  options: SqlOptions,
): [text: string, parameters: Record<string, unknown>] {
  validate('toTypeOrm', options);
  const prefix = `authz_${++typeOrmCalls.count}_`;
  const entries: [string, unknown][] = [];
  const text = toText('toTypeOrm', condition, options, {
    add({ value }) {
      // TypeORM calls a function, and puts its result into the SQL.
      if (typeof value === 'function') throwConfigError('toTypeOrm native', value, 'Pass values.');
      entries.push([prefix + String(entries.length), value]);
      return `:${prefix}${entries.length - 1}`;
    },
    escape: (part, isName) => (isName ? rejectMark('toTypeOrm', ':', part) : part),
  });
  return [text, Object.fromEntries(entries)];
}
