import { isObservable } from 'rxjs';
import { readerOf, takeStream, type StreamReader } from '../streams/adapters/stream-reader.js';
import type { ReadListener } from '../streams/adapters/iterator-reader.js';
import { Lifetime } from '../core/lifetime.js';
import { bareCall } from '../core/call.js';
import { failed } from '../core/verdict.js';
import { whyInvalid } from '../identity/validity.js';
import { connectionOrders, LAST_FRAME_MS } from './send.js';
import { startTimer, type Cancel } from '../foundation/clock.js';
import { isPlainPromise, isThenable } from '../foundation/type-checks.js';
import { throwConfigError } from '../foundation/validate.js';
import { currentScope, signalOf } from '../identity/scope.js';
import { LIFETIME } from '../streams/lifetime-check.js';
import type { ClientPace } from '../streams/opening.js';
import { warnOfFailedClose } from '../streams/sources/clean-up.js';
import type { Source } from '../streams/sources/source.js';
import { isSource, takeSource } from '../streams/sources/take.js';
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

/** A live view's load waits while this much is unsent. */
const LOAD_AHEAD_BYTES = 2 ** 18;
/** A waiting load holds its rows or its cursor, so a client that takes nothing for this long is cut off. */
const STALLED_TIMEOUT_MS = 60_000;

const ABORTED: ClientError = { status: 503, message: 'The stream was aborted' };

/** The validated options of `sse`, `ndjson` and `streamResponse`. */
export interface ResponseSettings extends RefusalOptions {
  readonly signal: AbortSignal | undefined;
  readonly maxBufferedBytes: number;
  readonly close: boolean | undefined;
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
export class StreamedResponse implements ReadListener, BodyWriter, ClientPace {
  readonly response: Promise<Response>;
  /** Resolves `response`. It is cleared once the status has been chosen. */
  private respond: ((response: () => Response) => void) | undefined;
  private readonly owner = currentScope();
  private readonly opening = new ClientOpening(this);
  private readonly body = new ResponseBody(this);
  private readonly lifetime: Lifetime;
  /** Set when the stream has ended. The lifetime goes on until the client has taken all of it. */
  private stopped = false;
  private readonly connection = { mustClose: false, mustFinish: false };
  private hasDropped = false;
  private reader: StreamReader | undefined = undefined;
  private hasElement = false;
  /** Resumes each load that waits for the client. */
  private readonly waitingLoads: (() => void)[] = [];
  private cancelHeartbeat: Cancel | undefined = undefined;
  private cancelUnread: Cancel | undefined = undefined;

  constructor(
    stream: unknown,
    private readonly format: Format,
    private readonly settings: ResponseSettings,
  ) {
    requireStream(format, stream);
    // A source that needs the option `close` is refused here, before anything has started.
    if (isSource(stream)) this.take(stream);
    this.response = new Promise<() => Response>((resolve) => (this.respond = resolve)).then(
      (make) => {
        const response = make();
        // For servers that write the response themselves. `send` leaves it out under HTTP/2.
        if (this.connection.mustClose) response.headers.set('connection', 'close');
        connectionOrders.set(response, this.connection);
        return response;
      },
    );
    const check = { ...LIFETIME, name: format.name };
    this.lifetime = new Lifetime(check, bareCall(this.owner), { fail: this.interrupt.bind(this) });
    this.body.write(format.start);
    this.lifetime.start([settings.signal], true);
    this.open(stream);
  }

  yielded(value: unknown): void {
    if (this.stopped || !this.lifetime.confirm()) return;
    const { body, reader, format, settings } = this;
    let frame: string | Uint8Array;
    try {
      frame = format.frame(value);
    } catch (error) {
      this.threw(error);
      return;
    }
    this.hasElement = true;
    this.opening.gotElement();
    if (!reader?.isPulled && body.size > settings.maxBufferedBytes) {
      const problem = `A client of ${format.name} is more than ${settings.maxBufferedBytes} bytes behind.`;
      const fix = 'Serve an async iterable, which waits for it, or raise maxBufferedBytes.';
      this.dropSlowClient(failed('BACKLOG_FULL', `${problem} ${fix}`).error);
      return;
    }
    body.write(frame);
    if (reader?.isPulled && body.hasRoom) reader.requestMore();
  }

  returned(): void {
    if (this.stopped) return;
    this.stopReading(false);
    this.body.end();
    this.respondWithStream();
  }

  threw(error: unknown): void {
    if (this.stopped) return;
    // A guard in the stream may have noticed first that the user is no longer valid.
    if (this.owner && whyInvalid(this.owner) !== undefined) this.dropUnsent();
    this.endWith(error);
  }

  clientIsReady(): void {
    const { reader } = this;
    this.cancelUnread?.();
    if (this.connection.mustFinish && this.body.size > 0) this.giveClient(LAST_FRAME_MS);
    if (reader?.isPulled && this.body.hasRoom) this.opening.run(reader.requestMore.bind(reader));
    this.resumeLoads();
  }

  isBehind(resume: () => void): boolean {
    const most = Math.min(LOAD_AHEAD_BYTES, this.settings.maxBufferedBytes / 2);
    if (this.stopped || this.body.size <= most) return false;
    if (this.waitingLoads.length === 0 && !this.respond) this.giveClient(STALLED_TIMEOUT_MS);
    if (!this.waitingLoads.includes(resume)) this.waitingLoads.push(resume);
    return true;
  }

  clientHasAll(): void {
    this.lifetime.end();
  }

  clientHasGone(): void {
    this.cancelUnread?.();
    this.clientHasAll();
    this.stopReading();
    this.respondWithError(ABORTED, undefined);
  }

  dropSlowClient(error: Error): void {
    this.clientHasAll();
    this.dropUnsent();
    this.endWith(error);
  }

  /** For an abort, an expiry or a revocation, which may come after the stream itself has ended. */
  private interrupt(error: unknown): void {
    if (this.lifetime.over) return;
    const isInvalid = this.owner && whyInvalid(this.owner) !== undefined;
    if (this.stopped && !isInvalid) {
      // The client may still take the whole of a stream that has ended, if it is quick.
      this.connection.mustClose = true;
      this.requireProgress();
      return;
    }
    if (isInvalid) this.dropUnsent();
    this.endWith(error);
  }

  private endWith(error: unknown): void {
    const { settings, opening, format } = this;
    const aborted = [settings.signal, signalOf(this.owner)].some((signal) => signal?.aborted);
    this.stopReading();
    const clientError = aborted ? ABORTED : reportForClient(error, settings);
    // Headers that have gone out told the client that it may use the connection again, so closing it
    // can fail the client's next request. After the headers, only an abort closes it.
    const isBeforeHeaders = this.respond !== undefined;
    this.connection.mustClose ||= aborted || (clientError.status === 503 && isBeforeHeaders);
    // If a first check ended the stream, use the error's status even if an element came before it,
    // as one from `startWith` does.
    const isAtOpening =
      isBeforeHeaders && (opening.expectsError || !this.hasElement || !format.error);
    if (isAtOpening && !(format.answersFailureWith200 && clientError.status >= 500)) {
      this.clientHasAll();
      this.respondWithError(clientError, error);
      return;
    }
    if (!format.error) {
      // Only a broken connection tells the client that its file is not whole.
      this.clientHasGone();
      return;
    }
    if (isAtOpening) this.dropUnsent();
    this.body.write(format.error(clientError));
    this.body.end();
    const isDenial = clientError.status === 401 || clientError.status === 403;
    if (aborted || isDenial || this.hasDropped) this.requireProgress();
    this.respondWithStream();
  }

  private dropUnsent(): void {
    this.hasDropped = true;
    this.hasElement = false;
    this.body.clear();
    if (this.respond) this.body.write(this.format.start);
  }

  private requireProgress(): void {
    this.connection.mustFinish = true;
    if (!this.respond && this.body.size > 0) this.giveClient(LAST_FRAME_MS);
  }

  /** Breaks the connection off unless the client takes something in this time. */
  private giveClient(ms: number): void {
    this.cancelUnread?.();
    this.cancelUnread = startTimer(ms, this.clientHasGone.bind(this), true);
  }

  /** A load that finds the client still behind waits again. */
  private resumeLoads(): void {
    for (const resume of this.waitingLoads.splice(0)) resume();
  }

  private take(stream: object): Source {
    return takeSource(stream, { name: this.format.name, close: this.settings.close });
  }

  private open(stream: unknown): void {
    if (isObservable(stream) || isSource(stream)) {
      const taken = takeStream(stream, this.take.bind(this));
      const reader = (this.reader = readerOf(taken, this, this.owner));
      if (this.stopped) reader.close().catch(warnOfFailedClose);
      else this.opening.start(reader.requestMore.bind(reader), this.respondWithStream.bind(this));
    } else if (!this.stopped || isPlainPromise(stream)) {
      // After the end, a Promise may still give a stream to close, but a lazy query must not start.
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
    if (!this.stopped) this.scheduleHeartbeat();
    this.giveClient(UNREAD_TIMEOUT_MS);
    // `no-transform` and `x-accel-buffering` keep compression and nginx from buffering frames.
    const headers = {
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
      ...format.headers,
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
    const { reader, opening } = this;
    if (this.stopped) return;
    this.stopped = true;
    this.cancelHeartbeat?.();
    opening.run(() => reader?.close())?.catch(warnOfFailedClose);
    opening.close(endedEarly);
    this.resumeLoads();
  }
}
