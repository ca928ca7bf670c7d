// The targets that give SQL as text, with its values beside it.
import { ConfigurationError } from '../../foundation/errors.js';
import { count, knownOptions, throwConfigError } from '../../foundation/validate.js';
import type { Condition } from '../condition.js';
import type { Columns } from '../target.js';
import type { StoredField } from './columns.js';
import type { DialectName } from './dialect.js';
import type { Parameter, Sql } from './pieces.js';
import { dialectNamed, writeSql, type SqlTarget } from './write.js';

/** The options of `toSql`. */
interface SqlOptions {
  columns: Columns<StoredField>;
  dialect: DialectName;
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

/** Returns the text, unless it has a character that would be read as a parameter. */
export function rejectMark(target: string, mark: string, text: string): string {
  if (!text.includes(mark)) return text;
  throw new ConfigurationError(
    `${target} columns`,
    `a name or a native text with a "${mark}", which would be read as a parameter`,
    'Give the column another name in a view, or pass the text as a value.',
  );
}

/** SQL as one text, with its names quoted and a mark for each parameter. */
export function textOf({ name, dialect }: SqlTarget, written: Sql, marks: Marks): string {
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

/**
 * The condition as SQL text, which is safe to combine with other conditions. Values are parameters:
 * `$1`, `$2` and so on for PostgreSQL, and `?` for MySQL and SQLite.
 *
 * @example
 * ```ts
 * import { conditionOf, toSql } from 'stream-authz/query';
 *
 * const condition = await conditionOf(canRead);
 * const { text, values } = toSql(condition, { dialect: 'postgres', columns: { owner: 'owner' } });
 * await query(`select * from docs where ${text}`, values);
 * ```
 */
export function toSql(
  condition: Condition,
  options: SqlOptions,
): { text: string; values: unknown[] } {
  const name = 'toSql';
  knownOptions(name, options, ['columns', 'dialect', 'firstParameter']);
  const first = count('toSql firstParameter', options.firstParameter ?? 1);
  const dialect = dialectNamed(name, options.dialect);
  const isPostgres = dialect.name === 'postgres';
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
  const target = { name, dialect, columns: options.columns };
  return { text: textOf(target, writeSql(condition, target), { add }), values };
}
