import { ConfigurationError } from '../foundation/errors.js';
import { throwConfigError } from '../foundation/validate.js';
import type { ClientError } from './client-error.js';
import { jsonOf } from './shared-json.js';

/** How a stream is written out. */
export interface Format {
  readonly name: 'sse' | 'ndjson' | 'streamResponse';
  /** Those of a 200, with names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** Throws if the value cannot be written. */
  frame(value: unknown): string | Uint8Array;
  /** The last frame of a stream that failed. A format that has none breaks the connection. */
  readonly error?: (clientError: ClientError) => string;
  /** What is sent before any element. */
  readonly start: string;
  /** A frame that clients ignore. It is sent every `everyMs`, if nothing is unsent. */
  readonly heartbeat?: { readonly frame: string; readonly everyMs: number } | undefined;
  /** Whether a 5xx at the opening is sent as a 200 with an error frame, so that the client returns. */
  readonly answersFailureWith200?: boolean;
}

type OfElement = ((value: unknown) => unknown) | undefined;

/** The options that both formats take. */
export interface FormatSettings {
  readonly serialize: OfElement;
  readonly heartbeatMs: number | undefined;
}

/** An element's text. `forbidden` matches what the format cannot carry. */
function textOf(name: string, value: unknown, serialize: OfElement, forbidden: RegExp): string {
  if (!serialize) return jsonOf(value);
  const text = serialize(value);
  if (typeof text === 'string' && text !== '' && !forbidden.test(text)) return text;
  const fix =
    'Return a string that is not empty, with no carriage return, and for ndjson no line break.';
  return throwConfigError(`${name} serialize's result`, text, fix);
}

const ERROR_KEY = '$error';

/** One JSON value on each line. A heartbeat is an empty line. */
export function lineFormat({ serialize, heartbeatMs }: FormatSettings): Format {
  return {
    name: 'ndjson',
    headers: { 'content-type': 'application/x-ndjson' },
    frame(value) {
      const json = textOf('ndjson', value, serialize, /[\r\n]/);
      if (json.includes(`"${ERROR_KEY}"`) && Object.hasOwn(JSON.parse(json) as object, ERROR_KEY)) {
        const fix = 'A client would take it for the end of the stream: rename the key.';
        throw new ConfigurationError('ndjson element', `an object with the key ${ERROR_KEY}`, fix);
      }
      return `${json}\n`;
    },
    error: (clientError) => `${jsonOf({ [ERROR_KEY]: clientError })}\n`,
    start: '',
    heartbeat: heartbeatMs === undefined ? undefined : { frame: '\n', everyMs: heartbeatMs },
  };
}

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

/** The options of `sse` that shape its frames. */
interface EventSettings extends FormatSettings {
  readonly id: OfElement;
  readonly event: OfElement;
  readonly retryMs: number | undefined;
}

/** Server-sent events. */
export function eventFormat(settings: EventSettings): Format {
  const { id, event, serialize, retryMs, heartbeatMs = 8000 } = settings;
  // Each client gets its own delay, so that they do not all return together.
  const retry = retryMs && `retry: ${Math.ceil(retryMs * (1 + Math.random() / 2))}\n\n`;
  return {
    name: 'sse',
    headers: { 'content-type': 'text/event-stream' },
    frame(value) {
      const text = textOf('sse', value, serialize, /\r/);
      const data = serialize ? text.replaceAll('\n', '\ndata: ') : text;
      return `${lineOf('event', event?.(value))}${lineOf('id', id?.(value))}data: ${data}\n\n`;
    },
    error: (clientError) => `event: error\ndata: ${jsonOf(clientError)}\n\n`,
    start: retry || ':\n\n',
    heartbeat: { frame: ':\n\n', everyMs: heartbeatMs },
    answersFailureWith200: retryMs !== undefined,
  };
}

/** A download, whose parts the program writes. */
export function fileFormat(
  encode: (value: unknown, index: number) => unknown,
  headers: Format['headers'],
): Format {
  let index = 0;
  return {
    name: 'streamResponse',
    headers,
    frame(value) {
      const part = encode(value, index++);
      if (typeof part === 'string') return part;
      // Copy the bytes, since `encode` may fill the same buffer again before they are sent.
      if (ArrayBuffer.isView(part))
        return new Uint8Array(part.buffer, part.byteOffset, part.byteLength).slice();
      return throwConfigError("streamResponse encode's result", part, 'Return a string or bytes.');
    },
    start: '',
  };
}
