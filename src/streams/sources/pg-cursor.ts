import { hasMethod, hasMethods } from '../../foundation/type-checks.js';
import { DONE, type SourceHandler } from './source.js';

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

/** Reads a `pg-cursor` row by row. It is left open unless `mayClose` is set. */
export function handlePgCursor(cursor: PgCursor, mayClose: boolean): SourceHandler {
  let rows: unknown[] = [];
  let closing: Promise<void> | undefined;
  const free = (): Promise<void> => (closing ??= mayClose ? cursor.close() : Promise.resolve());
  return {
    oneShot: true,
    ...(mayClose && { free }),
    iterate: () => ({
      async next() {
        if (rows.length === 0) rows = (await cursor.read(ROWS_PER_READ)).toReversed();
        return rows.length === 0 ? DONE : { done: false, value: rows.pop() };
      },
      return: () => free().then(() => DONE),
    }),
  };
}
