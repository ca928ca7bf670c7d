import { ConfigurationError } from '../../foundation/errors.js';
import { entryOf } from '../../foundation/maps.js';
import { processWide } from '../../foundation/process-wide.js';
import { GUARDED, isAsyncIterable } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { closerOf, handleCursor } from './cursor.js';
import { ForeignSource } from './foreign.js';
import { handleNodeStream, isNodeStream } from './node-stream.js';
import { handlePgCursor, isPgCursor } from './pg-cursor.js';
import { handleReadline, isReadline } from './readline.js';
import type { SourceHandler, Source } from './source.js';
import { handleWebStream, isWebStream } from './web-stream.js';

/** Who reads a source, and what its `close` option says. */
export interface CloseSetting {
  readonly name: string;
  readonly close?: boolean | undefined;
}

/** Whether the value can be read as a `Source`. */
export function isSource(value: unknown): value is object {
  return isAsyncIterable(value) || isNodeStream(value) || isPgCursor(value);
}

/** Whether only the program knows if the source may be closed, since others may be using it. */
function mayBeShared(value: object): boolean {
  if (GUARDED in value || isNodeStream(value) || isWebStream(value)) return false;
  return closerOf(value) !== undefined;
}

function handlerFor(value: object, mayClose: boolean): SourceHandler {
  if (isNodeStream(value)) return handleNodeStream(value);
  if (isWebStream(value)) return handleWebStream(value);
  if (isReadline(value)) return handleReadline(value, mayClose);
  if (isPgCursor(value)) return handlePgCursor(value, mayClose);
  return handleCursor(value, mayClose);
}

/** A value has one `Source` that closes it and, if it may be shared, one that leaves it open. */
const known = processWide('sources', () => ({
  closing: new WeakMap<object, Source>(),
  leavingOpen: new WeakMap<object, Source>(),
}));

function sourceOf(value: object, mayClose: boolean): Source {
  if (GUARDED in value) return value[GUARDED] as Source;
  const sources = mayClose ? known.closing : known.leavingOpen;
  return entryOf(sources, value, () => new ForeignSource(value, handlerFor(value, mayClose)));
}

/** The `Source` for a value that is closed when its reading ends. The caller must read or free it. */
export function ownSource(value: object): Source {
  return sourceOf(value, true);
}

/** Like `ownSource`, but a closing method of the value's own is never called. */
export function borrowSource(value: object): Source {
  return sourceOf(value, !mayBeShared(value));
}

/** The `Source` for an operator, which cannot know whose the value is unless `close` tells it. */
export function takeSource(value: object, { name, close }: CloseSetting): Source {
  if (!mayBeShared(value)) {
    const source = ownSource(value);
    if (close !== false || !source.hasOneReader || GUARDED in value) return source;
    const fix = 'Leave it out: a generator, a Node stream or a web stream is always closed.';
    return throwConfigError(`${name} close`, close, fix);
  }
  if (close !== undefined) return sourceOf(value, close);
  throw new ConfigurationError(
    `${name} source`,
    'a source with a closing method of its own, which others may be using',
    'Pass { close: true } to close it when this stream ends, or { close: false } if it is shared.',
  );
}
