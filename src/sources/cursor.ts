import { hasMethod, hasMethods, invoke, tagOf } from '../foundation/shapes.js';
import { DONE, type Handling } from './source.js';

/** The names under which libraries let a reader close what it was given. */
export const CLOSERS: readonly PropertyKey[] = [
  'close',
  Reflect.get(Symbol, 'asyncDispose'),
  Reflect.get(Symbol, 'dispose'),
  'destroy',
  'cancel',
  'unsubscribe',
];

/** What only a channel has, which others write to and read from as well. */
const CHANNEL_METHODS = ['publish', 'push', 'send', 'write', 'put', 'enqueue', 'subscribe'];

/** Whether `next` steps the value itself, as an iterator's does, and is not a cursor's own method. */
export function isIterator(value: object): boolean {
  if (!hasMethod(value, 'next') || hasMethod(value, 'hasNext')) return false;
  const iterate: unknown = Reflect.get(value, Symbol.asyncIterator);
  return typeof iterate === 'function' && tagOf(iterate) !== 'AsyncGeneratorFunction';
}

function closerOf(value: object, positioned: boolean): (() => unknown) | undefined {
  if (hasMethod(value, 'unsubscribe') && !hasMethod(value, 'subscribe')) {
    return () => invoke(value, 'unsubscribe');
  }
  // Closing a channel for one reader would close it for them all.
  if (CHANNEL_METHODS.some((key) => hasMethod(value, key))) return undefined;
  if (!positioned && hasMethod(value, 'emit')) return undefined;
  const key = CLOSERS.find((each) => hasMethod(value, each));
  if (key !== undefined) return () => invoke(value, key);
  // Generated HTTP clients give a streamed response the controller of its request.
  const controller: unknown = 'controller' in value ? value.controller : undefined;
  return controller instanceof AbortController ? controller.abort.bind(controller) : undefined;
}

/** Handles iterators, cursors such as `fs.Dir`, and whatever is not known at all. */
export function handleCursor(value: object): Handling {
  const oneShot = hasMethod(value, 'next');
  if (oneShot && hasMethod(value, 'return')) {
    const generator = tagOf(value) === 'AsyncGenerator';
    return { oneShot, free: ({ final }) => (final || !generator) && invoke(value, 'return') };
  }
  const close = closerOf(value, oneShot || hasMethod(value, 'read'));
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
