import { ConfigurationError } from '../../foundation/errors.js';

/**
 * Throws a `ConfigurationError` that shows the expression's text with a caret under offset `at`.
 */
export type ThrowAt = (at: number, received: string, fix: string) => never;

const CONTEXT_CHARACTERS = 60;

/** Makes the `ThrowAt` for one expression's text. */
export function throwAtFor(text: string): ThrowAt {
  return (at, received, fix) => {
    const lines = text.slice(0, at).split(/\r\n|[\n\r]/);
    const before = lines.at(-1) ?? '';
    const [after = ''] = text.slice(at, at + CONTEXT_CHARACTERS).split(/[\n\r]/);
    const place = `${lines.length > 1 ? `line ${lines.length}, ` : ''}column ${before.length + 1}`;
    const lead = before.slice(-CONTEXT_CHARACTERS).replace(/\s/g, ' ');
    const pointer = `\n  ${lead}${after}\n  ${' '.repeat(lead.length)}^`;
    throw new ConfigurationError('expression', `${received} at ${place}`, fix + pointer);
  };
}

/** An error during evaluation. Its message may hold names from the expression, but never data. */
export class ExpressionError extends Error {}
