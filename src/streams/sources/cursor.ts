import { hasMethod, hasMethods, invoke, tagOf } from '../../foundation/type-checks.js';
import { closerOf } from './closing-by-name.js';
import { DONE, type Handling } from './source.js';

/** Whether `next` steps the value itself, as an iterator's does, and is not a cursor's own method. */
export function isIterator(value: object): boolean {
  if (!hasMethod(value, 'next') || hasMethod(value, 'hasNext')) return false;
  const iterate: unknown = Reflect.get(value, Symbol.asyncIterator);
  return typeof iterate === 'function' && tagOf(iterate) !== 'AsyncGeneratorFunction';
}

/** Handles iterators, cursors such as `fs.Dir`, and whatever is not known at all. */
export function handleCursor(value: object): Handling {
  const oneShot = hasMethod(value, 'next');
  if (oneShot && hasMethod(value, 'return')) {
    const generator = tagOf(value) === 'AsyncGenerator';
    return { oneShot, free: ({ final }) => (final || !generator) && invoke(value, 'return') };
  }
  const close = closerOf(value);
  if (!close) return { oneShot };
  let closed = false;
  return {
    oneShot,
    async free({ shared }) {
      if (shared || closed) return;
      closed = true;
      try {
        await close();
      } catch (error) {
        // Its iterator got there first.
        if ((error as { code?: unknown } | undefined)?.code !== 'ERR_DIR_CLOSED') throw error;
      }
    },
  };
}

interface PgCursor {
  read(count: number): Promise<unknown[]>;
  close(): Promise<void>;
  once(event: 'error', listener: (error: Error) => void): unknown;
}

const ROWS_PER_READ = 100;

/** Whether the value is a `pg-cursor`, which is no async iterable. */
export function isPgCursor(value: unknown): value is PgCursor {
  return hasMethod(value, 'submit') && hasMethods(value, 'read', 'close', 'handleDataRow');
}

/** Reads a `pg-cursor` row by row. */
export function handlePgCursor(cursor: PgCursor): Handling {
  let rows: unknown[] = [];
  let closing: Promise<void> | undefined;
  const free = (): Promise<void> => (closing ??= cursor.close());
  return {
    oneShot: true,
    free,
    iterate: () => ({
      async next() {
        if (rows.length === 0) rows = (await cursor.read(ROWS_PER_READ)).toReversed();
        return rows.length === 0 ? DONE : { done: false, value: rows.pop() };
      },
      return: () => free().then(() => DONE),
    }),
  };
}
