import { isObservable } from 'rxjs';
import { readerOf, takeStream, type StreamReader } from '../streams/adapters/stream-reader.js';
import type { ReadListener } from '../streams/adapters/iterator-reader.js';
import { Lifetime } from '../core/lifetime.js';
import { bareCall } from '../core/call.js';
import { failed } from '../core/verdict.js';
import { startTimer, type Cancel } from '../foundation/clock.js';
import { isThenable } from '../foundation/type-checks.js';
import { throwConfigError } from '../foundation/validate.js';
import { currentScope, signalOf } from '../identity/scope.js';
import { LIFETIME } from '../methods/layers.js';
import { warnOfFailedClose } from '../streams/sources/clean-up.js';
import { freeUnusedResult, isSource } from '../streams/sources/take.js';
import { ClientOpening } from './client-opening.js';
import type { Format } from './formats.js';
import { ResponseBody, type BodyWriter } from './response-body.js';
import {
  reportForClient,
  errorResponseOf,
  type ClientError,
  type RefusalOptions,
} from './client-error.js';

/**
 * A body that nobody starts to read is freed after this long. A framework may drop a body without
 * cancelling it, as for a HEAD request.
 */
const UNREAD_TIMEOUT_MS = 10_000;

/** How long a client that is dropped for being slow has to read its error frame. */
const LAST_FRAME_MS = 1000;

const ABORTED: ClientError = { status: 503, message: 'The stream was aborted' };

/** The validated options of `sse` and `ndjson`. */
export interface ResponseSettings extends RefusalOptions {
  readonly signal: AbortSignal | undefined;
  readonly maxBufferedBytes: number;
}

function requireStream({ name }: Format, value: unknown): unknown {
  if (isObservable(value) || isSource(value) || isThenable(value)) return value;
  return throwConfigError(
    `${name} stream`,
    value,
    'Pass an Observable, an async iterable, or a Promise of one.',
  );
}

/** Serves one stream to one client, as the user in scope. */
export class StreamedResponse implements ReadListener, BodyWriter {
  readonly response: Promise<Response>;
  /** Resolves `response`. It is cleared once the status has been chosen. */
  private respond: ((response: () => Response) => void) | undefined;
  private readonly owner = currentScope();
  private readonly opening = new ClientOpening();
  private readonly body = new ResponseBody(this);
  private readonly lifetime: Lifetime;
  private reader: StreamReader | undefined = undefined;
  private hasElement = false;
  private cancelHeartbeat: Cancel | undefined = undefined;
  private cancelUnread: Cancel | undefined = undefined;

  constructor(
    stream: unknown,
    private readonly format: Format,
    private readonly settings: ResponseSettings,
  ) {
    requireStream(format, stream);
    this.response = new Promise<() => Response>((resolve) => (this.respond = resolve)).then(
      (make) => make(),
    );
    const check = { ...LIFETIME, name: format.name };
    this.lifetime = new Lifetime(check, bareCall(this.owner), { fail: this.threw.bind(this) });
    if (format.heartbeat) this.body.write(format.heartbeat.frame);
    this.lifetime.start([settings.signal], true);
    this.open(stream);
  }

  yielded(value: unknown): void {
    if (!this.lifetime.confirm()) return;
    const { body, reader, settings } = this;
    let frame: string;
    try {
      frame = this.format.frame(value);
    } catch (error) {
      this.threw(error);
      return;
    }
    this.hasElement = true;
    this.opening.gotElement();
    if (reader?.isPulled === false && body.size > settings.maxBufferedBytes) {
      const problem = `A client of ${this.format.name} is more than ${settings.maxBufferedBytes} bytes behind.`;
      const fix = 'Serve an async iterable, which waits for it, or raise maxBufferedBytes.';
      this.dropSlowClient(failed('BACKLOG_FULL', `${problem} ${fix}`).error);
      return;
    }
    body.write(frame);
    if (reader?.isPulled && body.hasRoom) reader.requestMore();
  }

  returned(): void {
    if (this.lifetime.over) return;
    this.stopReading(false);
    this.body.end();
    this.respondWithStream();
  }

  threw(error: unknown): void {
    if (this.lifetime.over) return;
    const { settings, opening } = this;
    const aborted = [settings.signal, signalOf(this.owner)].some((signal) => signal?.aborted);
    this.stopReading();
    const clientError = aborted ? ABORTED : reportForClient(error, settings);
    // If a first check ended the stream, use the error's status even if an element came before it,
    // as one from `startWith` does.
    if (this.respond && (opening.expectsError || !this.hasElement)) {
      this.respondWithError(clientError, error);
      return;
    }
    this.body.write(this.format.error(clientError));
    this.body.end();
    this.respondWithStream();
  }

  clientIsReady(): void {
    const { reader } = this;
    this.cancelUnread?.();
    if (reader?.isPulled && this.body.hasRoom) this.opening.run(reader.requestMore.bind(reader));
  }

  clientHasGone(): void {
    this.cancelUnread?.();
    this.stopReading();
    this.respondWithError(ABORTED, undefined);
  }

  dropSlowClient(error: Error): void {
    this.stopReading();
    const clientError = reportForClient(error, this.settings);
    if (this.respond) {
      this.respondWithError(clientError, error);
      return;
    }
    // Not every protocol lets a client notice an aborted body, so send an error frame.
    this.body.clear();
    this.cancelUnread?.();
    this.cancelUnread = startTimer(LAST_FRAME_MS, this.clientHasGone.bind(this), true);
    this.body.write(this.format.error(clientError));
    this.body.end();
  }

  private open(stream: unknown): void {
    if (this.lifetime.over) freeUnusedResult(stream);
    else if (isObservable(stream) || isSource(stream)) {
      const reader = (this.reader = readerOf(takeStream(stream), this, this.owner));
      this.opening.start(reader.requestMore.bind(reader), this.respondWithStream.bind(this));
    } else {
      const onResolved = (value: unknown): void => {
        this.open(requireStream(this.format, value));
      };
      Promise.resolve(stream).then(onResolved).catch(this.threw.bind(this));
    }
  }

  private respondWithStream(): void {
    const { respond, body, format } = this;
    if (!respond) return;
    this.respond = undefined;
    if (!this.lifetime.over) this.scheduleHeartbeat();
    this.cancelUnread = startTimer(UNREAD_TIMEOUT_MS, this.clientHasGone.bind(this), true);
    // `no-transform` and `x-accel-buffering` keep compression and nginx from buffering frames.
    const headers = {
      'content-type': format.contentType,
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
    };
    respond(() => new Response(body.stream, { headers }));
  }

  /** Responds with the error's status or, if a 200 has already been sent, aborts the body. */
  private respondWithError(clientError: ClientError, error: unknown): void {
    this.respond?.(() => errorResponseOf(clientError, error, this.settings));
    this.respond = undefined;
    this.body.abort(new Error(ABORTED.message));
  }

  private scheduleHeartbeat(): void {
    const { heartbeat } = this.format;
    if (!heartbeat) return;
    const send = (): void => {
      if (this.body.size === 0) this.body.write(heartbeat.frame);
      this.scheduleHeartbeat();
    };
    this.cancelHeartbeat = startTimer(heartbeat.everyMs, send, true);
  }

  private stopReading(endedEarly = true): void {
    const { reader, opening, lifetime } = this;
    if (lifetime.over) return;
    lifetime.end();
    this.cancelHeartbeat?.();
    opening.run(() => reader?.close())?.catch(warnOfFailedClose);
    opening.close(endedEarly);
  }
}
