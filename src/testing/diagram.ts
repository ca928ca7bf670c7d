import { inspect } from 'node:util';
import { isError } from '../foundation/built-ins.js';
import { areEqual } from './equality.js';

/**
 * One event on a marble line. `kind` is `N` for a value, and otherwise the character that is drawn.
 */
export interface Mark {
  readonly frame: number;
  readonly kind: 'N' | '#' | '|' | '^' | '!';
  readonly value?: unknown;
}

const LONGEST_DRAWN_GAP = 30;
const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'.split('');

function show(value: unknown): string {
  if (isError(value)) return `${value.name}: ${value.message}`;
  return typeof value === 'function' ? value.name : inspect(value, { breakLength: Infinity });
}

/** Draws two lines in the same columns, with a caret at `differsAt` and a legend. */
export function drawDiagram(expected: Mark[], actual: Mark[], differsAt: number): string {
  const named: unknown[] = [];
  const drawn = new Set([...expected, ...actual].map(({ value }) => value));
  const free = LETTERS.filter((letter) => !drawn.has(letter));
  const letterOf = (index: number): string => free[index] ?? '?';
  const symbolOf = ({ kind, value }: Mark): string => {
    if (kind !== 'N') return kind;
    if (typeof value === 'string' && /^[a-z\d]$/i.test(value)) return value;
    const known = named.findIndex((other) => areEqual(other, value));
    return letterOf(known >= 0 ? known : named.push(value) - 1);
  };
  const cellOf = (marks: Mark[], frame: number): string => {
    const symbols = marks.filter((mark) => mark.frame === frame).map(symbolOf);
    return symbols.length > 1 ? `(${symbols.join('')})` : symbols.join('');
  };

  let [top, bottom, caret, next] = ['', '', '', 0];
  const frames = [...new Set([...expected, ...actual].map(({ frame }) => frame))];
  for (const frame of frames.sort((a, b) => a - b)) {
    const gap = Math.max(0, frame - next);
    const filler = gap > LONGEST_DRAWN_GAP ? ` ${gap}ms ` : '-'.repeat(gap);
    const [upper, lower] = [cellOf(expected, frame), cellOf(actual, frame)];
    const width = Math.max(upper.length, lower.length);
    if (frame === differsAt) caret = ' '.repeat(top.length + filler.length) + '^';
    top += filler + upper.padEnd(width, '-');
    bottom += filler + lower.padEnd(width, '-');
    // As in RxJS's syntax, a group uses up one frame for each of its characters.
    next += gap + width;
  }

  const errors = (side: string, marks: Mark[]): string[] =>
    marks.filter(({ kind }) => kind === '#').map(({ value }) => `${side} # = ${show(value)}`);
  return [
    `expected: ${top}`,
    `actual:   ${bottom}`,
    `          ${caret} frame ${differsAt}`,
    ...named.map((value, index) => `${letterOf(index)} = ${show(value)}`),
    ...errors('expected', expected),
    ...errors('actual', actual),
  ].join('\n');
}
