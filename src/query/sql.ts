import { count, isRecord, knownOptions, throwConfigError } from '../foundation/validate.js';
import type { Condition } from './condition.js';
import {
  columnNameParts,
  requireColumns,
  SQL_OPERATORS,
  translate,
  type Columns,
  type SqlColumn,
} from './target.js';

/** PostgreSQL's protocol counts parameters in 16 bits. */
const MAX_PARAMETERS = 65_535;

// Finds parameters such as $1. It matches identifiers, strings and comments first, because a "$1"
// inside one of them is not a parameter.
const SQL_TOKENS =
  /\b[Ee]'(?:[^'\\]|\\.|'')*'|[\p{L}_][\p{L}\d_$]*|'[^']*'|"[^"]*"|--[^\n]*|\/\*.*?\*\/|\$([\p{L}_][\p{L}\d_]*|)\$.*?\$\1\$|\$(\d+)/gsu;

/**
 * Up to this length a list has a parameter for each value, which every driver supports for every
 * type. A longer list is one array parameter.
 */
const MAX_INLINE_LIST = 100;

/**
 * The cast for a fraction or a large number. Without one, PostgreSQL gives the parameter its
 * column's type, and an integer column rejects such a number.
 */
function castOf(value: unknown): string {
  if (typeof value !== 'number' || (Number.isInteger(value) && Math.abs(value) < 2 ** 31))
    return '';
  return Number.isSafeInteger(value) ? '::int8' : '::numeric';
}

/** A `native` fragment's text, with its parameters renumbered to fit into the whole condition. */
function renumbered(fragment: unknown, parameter: (value: unknown) => string): string {
  const { text, values = [] } = isRecord(fragment) ? fragment : { text: fragment };
  if (typeof text !== 'string' || !Array.isArray(values)) {
    throwConfigError('toSql native', fragment, 'Give native a text, or { text, values }.');
  }
  const numbers = values.map(parameter);
  const moved = text.replace(SQL_TOKENS, (piece, _, number: string | undefined) => {
    if (number === undefined) return piece;
    return (
      numbers[Number(number) - 1] ??
      throwConfigError('toSql native', Number(number), 'Its values have no such number.')
    );
  });
  return moved.includes('--') ? `(${moved}\n)` : `(${moved})`;
}

/**
 * The condition as PostgreSQL text, which is safe to combine with other conditions. Values are
 * parameters.
 */
export function toSql(
  condition: Condition,
  options: {
    columns: Columns<SqlColumn>;
    /** The number of its first parameter. Default 1. */
    firstParameter?: number;
  },
): { text: string; values: unknown[] } {
  knownOptions('toSql', options, ['columns', 'firstParameter']);
  const first = count('toSql firstParameter', options.firstParameter ?? 1);
  const values: unknown[] = [];
  const parameter = (value: unknown): string => {
    const number = first + values.push(value) - 1;
    return number <= MAX_PARAMETERS
      ? `$${number}`
      : throwConfigError('toSql parameters', number, 'Use $in for a list.');
  };
  const text = translate<SqlColumn, string>(
    condition,
    {
      name: 'toSql',
      constant: (value) => (value ? 'TRUE' : 'FALSE'),
      join: (kind, parts) => `(${parts.join(` ${kind.toUpperCase()} `)})`,
      native: (fragment) => renumbered(fragment, parameter),
      test(column, test) {
        const name = columnNameParts('toSql', column)
          .map((part) => `"${part.replaceAll('"', '""')}"`)
          .join('.');
        const operand = (value: unknown): string => parameter(value) + castOf(value);
        if ('value' in test) return `${name} ${SQL_OPERATORS[test.test]} ${operand(test.value)}`;
        if ('values' in test) {
          const [isIn, list] = [test.test === 'in', test.values];
          if (list.length <= MAX_INLINE_LIST)
            return `${name} ${isIn ? 'IN' : 'NOT IN'} (${list.map(operand).join(', ')})`;
          return `${name} ${isIn ? '= ANY' : '<> ALL'}(${parameter(list)})`;
        }
        return `${name} ${test.test === 'isNull' ? 'IS NULL' : 'IS NOT NULL'}`;
      },
    },
    requireColumns('toSql', options.columns),
  );
  return { text, values };
}
