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
import { closeFailed } from '../streams/sources/clean-up.js';
import { discard, isSource } from '../streams/sources/take.js';
import { ClientOpening } from './client-opening.js';
import type { Format } from './formats.js';
import { Outbox, type OutboxWriter } from './outbox.js';
import { reportedRefusalOf, responseOf, type Refusal, type RefusalOptions } from './refusal.js';

/** A framework may drop a body without cancelling it, as for a HEAD request. */
const UNREAD_MS = 10_000;

/** How long a client that is cut off has to take its last frame. */
const LAST_FRAME_MS = 1000;

const ABORTED: Refusal = { status: 503, message: 'The stream was aborted' };

/** The validated options of `sse` and `ndjson`. */
export interface ExchangeSettings extends RefusalOptions {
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
export class Exchange implements ReadListener, OutboxWriter {
  readonly response: Promise<Response>;
  /** Set until the status is known. */
  private respond: ((response: () => Response) => void) | undefined;
  private readonly owner = currentScope();
  private readonly opening = new ClientOpening();
  private readonly outbox = new Outbox(this);
  private readonly lifetime: Lifetime;
  private feed: StreamReader | undefined = undefined;
  private hasElement = false;
  private cancelHeartbeat: Cancel | undefined = undefined;
  private cancelUnread: Cancel | undefined = undefined;

  constructor(
    stream: unknown,
    private readonly format: Format,
    private readonly settings: ExchangeSettings,
  ) {
    requireStream(format, stream);
    this.response = new Promise<() => Response>((resolve) => (this.respond = resolve)).then(
      (make) => make(),
    );
    const check = { ...LIFETIME, name: format.name };
    this.lifetime = new Lifetime(check, bareCall(this.owner), { fail: this.threw.bind(this) });
    if (format.heartbeat) this.outbox.write(format.heartbeat.frame);
    this.lifetime.start([settings.signal], true);
    this.open(stream);
  }

  yielded(value: unknown): void {
    if (!this.lifetime.confirm()) return;
    const { outbox, feed, settings } = this;
    let frame: string;
    try {
      frame = this.format.frame(value);
    } catch (error) {
      this.threw(error);
      return;
    }
    this.hasElement = true;
    this.opening.goesOn();
    if (feed?.pulled === false && outbox.size > settings.maxBufferedBytes) {
      const problem = `A client of ${this.format.name} is more than ${settings.maxBufferedBytes} bytes behind.`;
      const fix = 'Serve an async iterable, which waits for it, or raise maxBufferedBytes.';
      this.cutOff(failed('BACKLOG_FULL', `${problem} ${fix}`).error);
      return;
    }
    outbox.write(frame);
    if (feed?.pulled && outbox.hasRoom) feed.more();
  }

  returned(): void {
    if (this.lifetime.over) return;
    this.release(false);
    this.outbox.end();
    this.accept();
  }

  threw(error: unknown): void {
    if (this.lifetime.over) return;
    const { settings, opening } = this;
    const aborted = [settings.signal, signalOf(this.owner)].some((signal) => signal?.aborted);
    this.release();
    const refusal = aborted ? ABORTED : reportedRefusalOf(error, settings);
    // An element that came ahead of the opening checks, as by `startWith`, does not make it a 200.
    if (this.respond && (opening.refused || !this.hasElement)) {
      this.refuse(refusal, error);
      return;
    }
    this.outbox.write(this.format.error(refusal));
    this.outbox.end();
    this.accept();
  }

  wanted(): void {
    const { feed } = this;
    this.cancelUnread?.();
    if (feed?.pulled && this.outbox.hasRoom) this.opening.run(feed.more.bind(feed));
  }

  lost(): void {
    this.cancelUnread?.();
    this.release();
    this.refuse(ABORTED, undefined);
  }

  cutOff(error: Error): void {
    this.release();
    const refusal = reportedRefusalOf(error, this.settings);
    if (this.respond) {
      this.refuse(refusal, error);
      return;
    }
    // Not every protocol shows a broken body, so a client that still reads is told in a frame.
    this.outbox.clear();
    this.cancelUnread?.();
    this.cancelUnread = startTimer(LAST_FRAME_MS, this.lost.bind(this), true);
    this.outbox.write(this.format.error(refusal));
    this.outbox.end();
  }

  private open(stream: unknown): void {
    if (this.lifetime.over) discard(stream);
    else if (isObservable(stream) || isSource(stream)) {
      const feed = (this.feed = readerOf(takeStream(stream), this, this.owner));
      this.opening.start(feed.more.bind(feed), this.accept.bind(this));
    } else {
      const arrived = (value: unknown): void => {
        this.open(requireStream(this.format, value));
      };
      Promise.resolve(stream).then(arrived).catch(this.threw.bind(this));
    }
  }

  private accept(): void {
    const { respond, outbox, format } = this;
    if (!respond) return;
    this.respond = undefined;
    if (!this.lifetime.over) this.beat();
    this.cancelUnread = startTimer(UNREAD_MS, this.lost.bind(this), true);
    // The last two keep compression and nginx from holding frames back.
    const headers = {
      'content-type': format.contentType,
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
    };
    respond(() => new Response(outbox.body, { headers }));
  }

  /** Answers with an error's status, or breaks the body off if it is too late for that. */
  private refuse(refusal: Refusal, error: unknown): void {
    this.respond?.(() => responseOf(refusal, error, this.settings));
    this.respond = undefined;
    this.outbox.abort(new Error(ABORTED.message));
  }

  private beat(): void {
    const { heartbeat } = this.format;
    if (!heartbeat) return;
    const send = (): void => {
      if (this.outbox.size === 0) this.outbox.write(heartbeat.frame);
      this.beat();
    };
    this.cancelHeartbeat = startTimer(heartbeat.everyMs, send, true);
  }

  private release(cutShort = true): void {
    const { feed, opening, lifetime } = this;
    if (lifetime.over) return;
    lifetime.end();
    this.cancelHeartbeat?.();
    opening.run(() => feed?.close())?.catch(closeFailed);
    opening.close(cutShort);
  }
}
