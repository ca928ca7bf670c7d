import { ConfigurationError } from '../../foundation/errors.js';

/** Throws a `ConfigurationError` that points at an offset of the text. */
export type Complain = (at: number, received: string, fix: string) => never;

const SHOWN_AROUND = 60;

/** Makes the function that reports mistakes in one expression. */
export function complainAbout(text: string): Complain {
  return (at, received, fix) => {
    const lines = text.slice(0, at).split(/\r\n|[\n\r]/);
    const before = lines.at(-1) ?? '';
    const [after = ''] = text.slice(at, at + SHOWN_AROUND).split(/[\n\r]/);
    const place = `${lines.length > 1 ? `line ${lines.length}, ` : ''}column ${before.length + 1}`;
    const lead = before.slice(-SHOWN_AROUND).replace(/\s/g, ' ');
    const pointer = `\n  ${lead}${after}\n  ${' '.repeat(lead.length)}^`;
    throw new ConfigurationError('expression', `${received} at ${place}`, fix + pointer);
  };
}

/** A fault met while evaluating. Its message holds names from the expression, and never data. */
export class Fault extends Error {}
