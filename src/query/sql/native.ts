// Reads a `native` fragment that is SQL text, so that its parameters can be numbered anew.
import { isRecord, throwConfigError } from '../../foundation/validate.js';
import type { DialectName } from './dialect.js';
import type { Piece, Sql } from './pieces.js';

// Each finds parameters, in its last group. It matches names, strings and comments first, because a
// "$1" inside one of them is not a parameter.
const TOKENS: Record<DialectName, RegExp> = {
  postgres:
    /\b[Ee]'(?:[^'\\]|\\.|'')*'|[\p{L}_][\p{L}\d_$]*|'[^']*'|"[^"]*"|--[^\n]*|\/\*.*?\*\/|\$([\p{L}_][\p{L}\d_]*|)\$.*?\$\1\$|(?<mark>\$\d+|\?)/gsu,
  mysql:
    /[\p{L}_][\p{L}\d_$]*|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|(?:--\s|#)[^\n]*|\/\*.*?\*\/|(?<mark>\$\d+|\?)/gsu,
  sqlite: /[\p{L}_][\p{L}\d_$]*|'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|\/\*.*?\*\/|(?<mark>\$\d+|\?)/gsu,
};

/** The fragment in brackets. Its parameters are `$1`, `$2` and so on, or else each is a `?`. */
export function nativeText(target: string, dialect: DialectName, fragment: unknown): Sql {
  const option = `${target} native`;
  const { text, values = [] } = isRecord(fragment) ? fragment : { text: fragment };
  if (typeof text !== 'string' || !Array.isArray(values)) {
    throwConfigError(option, fragment, 'Give native a text, or { text, values }.');
  }
  const parameters = values.map((value: unknown) => ({ value }));
  const marks = [...text.matchAll(TOKENS[dialect])].filter(({ groups }) => groups?.mark);
  const numbered = marks.filter(([mark]) => mark !== '?');
  // To PostgreSQL itself, `?` is an operator on JSON.
  const usesNumbers = numbered.length > 0 || (dialect === 'postgres' && values.length === 0);
  if (!usesNumbers && marks.length !== values.length)
    throwConfigError(option, values.length, 'Give as many values as its text has parameters.');
  const pieces: Piece[] = ['('];
  let from = 0;
  for (const [order, { 0: mark, index }] of (usesNumbers ? numbered : marks).entries()) {
    const number = usesNumbers ? Number(mark.slice(1)) : order + 1;
    pieces.push(
      text.slice(from, index),
      parameters[number - 1] ?? throwConfigError(option, number, 'Its values have no such number.'),
    );
    from = index + mark.length;
  }
  // A comment at the end would swallow the bracket.
  const mayEndInComment = text.includes('--') || (dialect === 'mysql' && text.includes('#'));
  return [...pieces, text.slice(from), mayEndInComment ? '\n)' : ')'];
}
