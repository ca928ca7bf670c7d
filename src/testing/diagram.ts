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
const MOST_CAUSES = 10;
const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'.split('');

function show(value: unknown): string {
  if (isError(value)) return `${value.name}: ${value.message}`;
  return typeof value === 'function' ? value.name : inspect(value, { breakLength: Infinity });
}

/** An error and its causes, one on each line. The last is the one that the rule itself threw. */
function showError(error: unknown, depth = 0): string {
  if (!isError(error) || !('cause' in error) || depth === MOST_CAUSES) return show(error);
  const text = show(error).replace(" See this error's cause.", '');
  return `${text}\n  caused by ${showError(error.cause, depth + 1)}`;
}

/** Draws two lines in the same columns, with a caret at `differsAt` and a legend. */
export function drawDiagram(expected: Mark[], actual: Mark[], differsAt: number): string {
  const named: { value: unknown; text: string }[] = [];
  const drawn = new Set([...expected, ...actual].map(({ value }) => value));
  const free = LETTERS.filter((letter) => !drawn.has(letter));
  const letterOf = (value: unknown, text: string): string => {
    const known = named.findIndex((other) => areEqual(other.value, value));
    return free[known >= 0 ? known : named.push({ value, text }) - 1] ?? '?';
  };
  const symbolOf = ({ kind, value }: Mark): string => {
    if (kind !== 'N') return kind;
    const isLetter = typeof value === 'string' && /^[a-z\d]$/i.test(value);
    return isLetter ? value : letterOf(value, show(value));
  };
  const extend = (line: string, marks: Mark[], frame: number, column: number): string => {
    const symbols = marks.filter((mark) => mark.frame === frame).map(symbolOf);
    if (symbols.length === 0) return line;
    const cell = symbols.length > 1 ? `(${symbols.join('')})` : symbols.join('');
    // A group uses up one frame for each of its characters. If that hides an event, it gets a letter.
    const hides = marks.some((mark) => mark.frame > frame && mark.frame < frame + cell.length);
    return (
      line.padEnd(column, '-') + (hides ? letterOf(cell, `together(${symbols.join(', ')})`) : cell)
    );
  };

  let [top, bottom, caret, skipped] = ['', '', '', 0];
  const frames = [...new Set([...expected, ...actual].map(({ frame }) => frame))];
  for (const frame of frames.sort((a, b) => a - b)) {
    const width = Math.max(top.length, bottom.length);
    const gap = frame - skipped - width;
    if (gap > LONGEST_DRAWN_GAP) {
      top = `${top.padEnd(width, '-')} ${gap}ms `;
      bottom = `${bottom.padEnd(width, '-')} ${gap}ms `;
      skipped = frame - top.length;
    }
    if (frame === differsAt) caret = '^'.padStart(frame - skipped + 1);
    top = extend(top, expected, frame, frame - skipped);
    bottom = extend(bottom, actual, frame, frame - skipped);
  }

  const errors = (side: string, marks: Mark[]): string[] =>
    marks.filter(({ kind }) => kind === '#').map(({ value }) => `${side} # = ${showError(value)}`);
  return [
    `expected: ${top.padEnd(bottom.length, '-')}`,
    `actual:   ${bottom.padEnd(top.length, '-')}`,
    `          ${caret} frame ${differsAt}`,
    ...named.map(({ text }, index) => `${free[index] ?? '?'} = ${text}`),
    ...errors('expected', expected),
    ...errors('actual', actual),
  ].join('\n');
}
