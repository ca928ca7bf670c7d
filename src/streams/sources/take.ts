import { processWide } from '../../foundation/process-wide.js';
import {
  GUARDED,
  isAsyncIterable,
  isObject,
  isPlainPromise,
} from '../../foundation/type-checks.js';
import { quietly } from './clean-up.js';
import { handleCursor, handlePgCursor, isPgCursor } from './cursor.js';
import { ForeignSource } from './foreign.js';
import { handleIx, isIx } from './ix-iterable.js';
import { handleNodeStream, isNodeStream } from './node-stream.js';
import { handleReadline, isReadline } from './readline.js';
import type { Handling, Source } from './source.js';
import { handleWebStream, isWebStream } from './web-stream.js';

/** Whether `takeSource` can read the value. */
export function isSource(value: unknown): value is object {
  return isAsyncIterable(value) || isNodeStream(value) || isPgCursor(value);
}

function handlingOf(value: object): Handling {
  if (isNodeStream(value)) return handleNodeStream(value);
  if (isWebStream(value)) return handleWebStream(value);
  if (isReadline(value)) return handleReadline(value);
  if (isPgCursor(value)) return handlePgCursor(value);
  if (isIx(value)) return handleIx(value, takeSource, borrowSource);
  // Anything else may hold something, and is asked to let go by whatever means it has.
  return handleCursor(value);
}

const taken = processWide('sources', () => new WeakMap<object, ForeignSource>());

/** Takes charge of a value for which `isSource` holds. */
export function takeSource(value: object): Source {
  if (GUARDED in value) return value[GUARDED] as Source;
  let source = taken.get(value);
  if (!source) taken.set(value, (source = new ForeignSource(value, handlingOf(value))));
  source.takers++;
  return source;
}

/** The same for a source that others use too: its iterations are closed, but never it. */
export function borrowSource(value: object): Source {
  takeSource(value);
  return takeSource(value);
}

/** Frees a result that nobody will receive, if it is a source or a Promise of one. */
export function discard(value: unknown): void {
  if (isPlainPromise(value)) value.then(discard, () => undefined);
  else if (isObject(value) && isSource(value)) {
    quietly(() => (taken.get(value) ?? takeSource(value)).free(true));
  }
}
