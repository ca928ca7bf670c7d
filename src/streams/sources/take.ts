import { processWide } from '../../foundation/process-wide.js';
import {
  GUARDED,
  isAsyncIterable,
  isObject,
  isPlainPromise,
} from '../../foundation/type-checks.js';
import { cleanUpOrWarn } from './clean-up.js';
import { handleCursor } from './cursor.js';
import { ForeignSource } from './foreign.js';
import { handleIx, isIx } from './ix-iterable.js';
import { handleNodeStream, isNodeStream } from './node-stream.js';
import { handlePgCursor, isPgCursor } from './pg-cursor.js';
import { handleReadline, isReadline } from './readline.js';
import type { SourceHandler, Source } from './source.js';
import { handleWebStream, isWebStream } from './web-stream.js';

/** Whether `takeSource` can read the value. */
export function isSource(value: unknown): value is object {
  return isAsyncIterable(value) || isNodeStream(value) || isPgCursor(value);
}

function handlerFor(value: object): SourceHandler {
  if (isNodeStream(value)) return handleNodeStream(value);
  if (isWebStream(value)) return handleWebStream(value);
  if (isReadline(value)) return handleReadline(value);
  if (isPgCursor(value)) return handlePgCursor(value);
  if (isIx(value)) return handleIx(value, takeSource, borrowSource);
  // Any other iterable may have something open too, so look for a method that closes it.
  return handleCursor(value);
}

const knownSources = processWide('sources', () => new WeakMap<object, ForeignSource>());

/** The `Source` for a value that passes `isSource`. The caller must read it or free it. */
export function takeSource(value: object): Source {
  if (GUARDED in value) return value[GUARDED] as Source;
  let source = knownSources.get(value);
  if (!source) knownSources.set(value, (source = new ForeignSource(value, handlerFor(value))));
  source.timesTaken++;
  return source;
}

/** Like `takeSource`, for a value that the program uses elsewhere too, such as a `recheck`. */
export function borrowSource(value: object): Source {
  // A source that was taken twice counts as shared: its iterators get closed, but it stays open.
  takeSource(value);
  return takeSource(value);
}

/** Frees a result that nobody will receive, if it is a source or a Promise of one. */
export function freeUnusedResult(value: unknown): void {
  if (isPlainPromise(value)) value.then(freeUnusedResult, () => undefined);
  else if (isObject(value) && isSource(value)) {
    cleanUpOrWarn(() => (knownSources.get(value) ?? takeSource(value)).free(true));
  }
}
