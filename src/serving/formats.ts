import { ConfigurationError } from '../foundation/errors.js';
import { throwConfigError } from '../foundation/validate.js';
import type { ClientError } from './client-error.js';

/** How a stream is written out. */
export interface Format {
  readonly name: 'sse' | 'ndjson';
  readonly contentType: string;
  /** Throws if the value cannot be written. */
  frame(value: unknown): string;
  /** The last frame of a stream that failed. */
  error(clientError: ClientError): string;
  /**
   * A frame that clients ignore. It is sent first, and then every `everyMs` if nothing is unsent.
   */
  readonly heartbeat?: { readonly frame: string; readonly everyMs: number };
}

/** `JSON.stringify` escapes line breaks, so a value cannot end its frame and forge another. */
function jsonOf(value: unknown): string {
  // `JSON.stringify` returns `undefined` for a value such as `undefined` or a function.
  return JSON.stringify(value) || 'null';
}

const ERROR_KEY = '$error';

/** One JSON value on each line. */
export const NDJSON: Format = {
  name: 'ndjson',
  contentType: 'application/x-ndjson',
  frame(value) {
    const json = jsonOf(value);
    if (json.includes(`"${ERROR_KEY}":`) && Object.hasOwn(JSON.parse(json) as object, ERROR_KEY)) {
      const fix = 'A client would take it for the end of the stream: rename the key.';
      throw new ConfigurationError('ndjson element', `an object with the key ${ERROR_KEY}`, fix);
    }
    return `${json}\n`;
  },
  error: (clientError) => `${jsonOf({ [ERROR_KEY]: clientError })}\n`,
};

function lineOf(field: 'id' | 'event', value: unknown): string {
  if (value === undefined) return '';
  const isText = ['string', 'number', 'bigint'].includes(typeof value);
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- it is no object
  const text = isText ? String(value) : '\n';
  if (/[\r\n\0]/.test(text) || (field === 'event' && text === 'error')) {
    const fix =
      "Give a text or a number with no line break or NUL. The event 'error' marks a failure.";
    throwConfigError(`sse ${field}`, value, fix);
  }
  return `${field}: ${text}\n`;
}

type FieldGetter = ((value: unknown) => unknown) | undefined;

/** Server-sent events. */
export function eventFormat(id: FieldGetter, event: FieldGetter, heartbeatMs: number): Format {
  return {
    name: 'sse',
    contentType: 'text/event-stream',
    frame: (value) =>
      `${lineOf('event', event?.(value))}${lineOf('id', id?.(value))}data: ${jsonOf(value)}\n\n`,
    error: (clientError) => `event: error\ndata: ${jsonOf(clientError)}\n\n`,
    heartbeat: { frame: ':\n\n', everyMs: heartbeatMs },
  };
}
