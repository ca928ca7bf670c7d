import type { Observable } from 'rxjs';
import {
  abortSignal,
  callable,
  count,
  duration,
  knownOptions,
  optional,
} from '../foundation/validate.js';
import { StreamedResponse } from './streamed-response.js';
import { eventFormat, NDJSON, type Format } from './formats.js';
import { reportAndRespond, type RefusalOptions } from './client-error.js';
import { disconnectHandlers } from './send.js';

export { send } from './send.js';

type Stream<T> = Observable<T> | AsyncIterable<T>;

/** The options of `ndjson`. */
interface ServeOptions extends RefusalOptions {
  /**
   * Says that the client has gone. Pass the request's, unless the result goes straight to `send`.
   */
  signal?: AbortSignal;
  /** How far a client may fall behind an Observable before it is cut off. Default 8 MiB. */
  maxBufferedBytes?: number;
}

/** The options of `sse`. */
interface SseOptions<T> extends ServeOptions {
  /** Gives an element's id, which a browser sends back as `Last-Event-ID`. */
  id?: (element: T) => string | number | bigint | undefined;
  /** The name of each event, or a function that gives it. */
  event?: string | ((element: T) => string | undefined);
  /**
   * How often a comment keeps the connection open. Default 8,000, which is within Bun's idle
   * timeout.
   */
  heartbeatMs?: number;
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

function serve(
  stream: unknown,
  format: Format,
  options: ServeOptions,
  otherNames: string[],
): Promise<Response> {
  const { name } = format;
  const streamed = new StreamedResponse(stream, format, {
    ...readErrorOptions(name, options, ['signal', 'maxBufferedBytes', ...otherNames]),
    signal: optional(abortSignal, `${name} signal`, options.signal),
    maxBufferedBytes: count(`${name} maxBufferedBytes`, options.maxBufferedBytes ?? 8 * 2 ** 20),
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
  const { id, event, heartbeatMs = 8000 } = options as SseOptions<unknown>;
  const format = eventFormat(
    optional(callable, 'sse id', id),
    typeof event === 'string' ? () => event : optional(callable, 'sse event', event),
    duration('sse heartbeatMs', heartbeatMs),
  );
  return serve(stream, format, options, ['id', 'event', 'heartbeatMs']);
}

/** The same as `sse`, with one JSON value on each line. */
export function ndjson<T>(
  stream: Stream<T> | PromiseLike<Stream<T>>,
  options: ServeOptions = {},
): Promise<Response> {
  return serve(stream, NDJSON, options, []);
}

/**
 * The response for an error of any other handler: a status and a fixed message, never its cause.
 */
export function errorResponse(error: unknown, options: RefusalOptions = {}): Response {
  return reportAndRespond(error, readErrorOptions('errorResponse', options, []));
}
