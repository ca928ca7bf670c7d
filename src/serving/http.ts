import type { Observable } from 'rxjs';
import {
  abortSignal,
  callable,
  count,
  duration,
  flag,
  isRecord,
  knownOptions,
  optional,
  text,
  throwConfigError,
} from '../foundation/validate.js';
import { StreamedResponse } from './streamed-response.js';
import {
  eventFormat,
  fileFormat,
  lineFormat,
  type Format,
  type FormatSettings,
} from './formats.js';
import { reportAndRespond, type RefusalOptions } from './client-error.js';
import { disconnectHandlers } from './send.js';

export { send } from './send.js';

type Stream<T> = Observable<T> | AsyncIterable<T>;

const MAX_BUFFERED_BYTES = 64 * 2 ** 20;

/** The options of every streamed response. */
interface ResponseOptions extends RefusalOptions {
  /**
   * Says that the client has gone. Pass the request's, unless the result goes straight to `send`.
   */
  signal?: AbortSignal;
  /** How far a client may fall behind an Observable before it is cut off. Default 64 MiB. */
  maxBufferedBytes?: number;
  /** Whether to close a source that has a closing method of its own, such as a cursor. */
  close?: boolean;
}

/** The options of `streamResponse`. */
interface DownloadOptions<T> extends ResponseOptions {
  /** Such as `text/csv; charset=utf-8`. */
  contentType: string;
  /** Gives an element's part of the file. `index` counts from 0. Text is sent as UTF-8. */
  encode: (element: T, index: number) => string | Uint8Array;
  /** Further headers of a 200, such as `content-disposition`. */
  headers?: ConstructorParameters<typeof Headers>[0];
}

/** The options of `ndjson`. */
interface ServeOptions<T> extends ResponseOptions {
  /** Gives an element's text, in place of `JSON.stringify`. */
  serialize?: (element: T) => string;
  /**
   * How often an idle stream sends something, to keep the connection open. For `sse` that is a
   * comment, by default every 8,000, which is within Bun's idle timeout. For `ndjson` it is an empty
   * line, by default never.
   */
  heartbeatMs?: number;
}

/** The options of `sse`. */
interface SseOptions<T> extends ServeOptions<T> {
  /** Gives an element's id, which a browser sends back as `Last-Event-ID`. */
  id?: (element: T) => string | number | bigint | undefined;
  /** The name of each event, or a function that gives it. */
  event?: string | ((element: T) => string | undefined);
  /**
   * Tells an `EventSource` to return after this long, or up to half as long again. A 5xx at the
   * opening is then a 200 with an error frame, since any other status would stop it for good.
   */
  retryMs?: number;
}

function readErrorOptions(
  name: string,
  options: RefusalOptions,
  otherNames: string[],
): RefusalOptions {
  knownOptions(name, options, ['onFailure', 'challenge', ...otherNames]);
  return {
    onFailure: optional(callable, `${name} onFailure`, options.onFailure),
    challenge: optional(callable, `${name} challenge`, options.challenge),
  };
}

function readFormatOptions(name: string, options: ServeOptions<never>): FormatSettings {
  if (!isRecord(options)) throwConfigError(`${name} options`, options, 'Pass an object.');
  const { serialize, heartbeatMs } = options as ServeOptions<unknown>;
  return {
    serialize: optional(callable, `${name} serialize`, serialize),
    heartbeatMs: optional(duration, `${name} heartbeatMs`, heartbeatMs),
  };
}

function serve(
  stream: unknown,
  format: Format,
  options: ResponseOptions,
  otherNames: string[],
): Promise<Response> {
  const { name } = format;
  const maxBufferedBytes = options.maxBufferedBytes ?? MAX_BUFFERED_BYTES;
  const streamed = new StreamedResponse(stream, format, {
    ...readErrorOptions(name, options, ['signal', 'close', 'maxBufferedBytes', ...otherNames]),
    signal: optional(abortSignal, `${name} signal`, options.signal),
    close: optional(flag, `${name} close`, options.close),
    maxBufferedBytes: count(`${name} maxBufferedBytes`, maxBufferedBytes),
  });
  disconnectHandlers.set(streamed.response, streamed.clientHasGone.bind(streamed));
  return streamed.response;
}

/**
 * Serves a stream as server-sent events, each holding JSON. It starts the stream as the user in
 * scope and waits for its opening checks, so that a denial is a true 401 or 403.
 *
 * @example
 * ```ts
 * import { runWith } from 'stream-authz';
 * import { sse } from 'stream-authz/http';
 *
 * export const handle = ({ signal }: Request) =>
 *   runWith(alice, () => sse(documents.list(), { signal, id: (doc) => doc.id }));
 * ```
 */
export function sse<T>(
  stream: Stream<T> | PromiseLike<Stream<T>>,
  options: SseOptions<NoInfer<T>> = {},
): Promise<Response> {
  const { id, event, retryMs } = options as SseOptions<unknown>;
  const format = eventFormat({
    ...readFormatOptions('sse', options),
    id: optional(callable, 'sse id', id),
    event: typeof event === 'string' ? () => event : optional(callable, 'sse event', event),
    retryMs: optional(duration, 'sse retryMs', retryMs),
  });
  return serve(stream, format, options, ['serialize', 'heartbeatMs', 'id', 'event', 'retryMs']);
}

/**
 * The same as `sse`, with one JSON value on each line.
 *
 * @example
 * ```ts
 * import { ndjson } from 'stream-authz/http';
 *
 * const serve = ({ signal }: Request) => ndjson(feedIterable(), { signal });
 * ```
 */
export function ndjson<T>(
  stream: Stream<T> | PromiseLike<Stream<T>>,
  options: ServeOptions<NoInfer<T>> = {},
): Promise<Response> {
  const format = lineFormat(readFormatOptions('ndjson', options));
  return serve(stream, format, options, ['serialize', 'heartbeatMs']);
}

/**
 * The same as `sse`, for a download in a format of your own. A failure after the 200 breaks the
 * connection, so that a cut file never looks whole.
 *
 * @example
 * ```ts
 * import { streamResponse } from 'stream-authz/http';
 *
 * const serve = ({ signal }: Request) =>
 *   streamResponse(feed(), { contentType: 'text/csv', encode: (doc) => `${doc.id}\n`, signal });
 * ```
 */
export function streamResponse<T>(
  stream: Stream<T> | PromiseLike<Stream<T>>,
  options: DownloadOptions<NoInfer<T>>,
): Promise<Response> {
  if (!isRecord(options))
    throwConfigError('streamResponse options', options, 'Pass { contentType, encode }.');
  const { contentType, encode, headers: given } = options as DownloadOptions<unknown>;
  const headers = new Headers(given);
  headers.set('content-type', text('streamResponse contentType', contentType));
  const format = fileFormat(callable('streamResponse encode', encode), Object.fromEntries(headers));
  return serve(stream, format, options, ['contentType', 'encode', 'headers']);
}

/**
 * The response for an error of any other handler: a status and a fixed message, never its cause.
 *
 * @example
 * ```ts
 * import { errorResponse } from 'stream-authz/http';
 *
 * const remove = () => client.remove(7).then(() => new Response(), (error) => errorResponse(error));
 * ```
 */
export function errorResponse(error: unknown, options: RefusalOptions = {}): Response {
  return reportAndRespond(error, readErrorOptions('errorResponse', options, []));
}
