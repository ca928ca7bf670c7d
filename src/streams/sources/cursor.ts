import { hasMethod, invoke, tagOf } from '../../foundation/type-checks.js';
import { closerOf } from './closing-by-name.js';
import type { SourceHandler } from './source.js';

/** Whether the value is its own iterator. A MongoDB cursor is not: its `next` gives a bare row. */
export function isIterator(value: object): boolean {
  if (!hasMethod(value, 'next') || hasMethod(value, 'hasNext')) return false;
  const iterate: unknown = Reflect.get(value, Symbol.asyncIterator);
  return typeof iterate === 'function' && tagOf(iterate) !== 'AsyncGeneratorFunction';
}

/** Handles iterators, cursors such as `fs.Dir`, and any iterable of an unknown kind. */
export function handleCursor(value: object): SourceHandler {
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
        // The directory's own iterator has already closed it.
        if ((error as { code?: unknown } | undefined)?.code !== 'ERR_DIR_CLOSED') throw error;
      }
    },
  };
}
