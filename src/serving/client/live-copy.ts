import { ConfigurationError } from '../../foundation/errors.js';
import { ConnectionError, isRedirect, type LiveError } from './connection-error.js';
import { applyChange, Entities, type Change } from './entities.js';
import { readEvents } from './read-events.js';

/** A live copy at one moment. It never changes: each change makes a new one. */
export interface LiveSnapshot<Value = unknown, Key = string | number> {
  /**
   * While `'reconnecting'` or `'closed'`, the entities are the last that were known, and may be out
   * of date. While `'denied'` or `'failed'`, there are none.
   */
  readonly status: 'loading' | 'live' | 'reconnecting' | 'denied' | 'failed' | 'closed';
  readonly entities: ReadonlyMap<Key, Value>;
  /** Why the last connection failed, until the copy is live again. */
  readonly error?: LiveError;
}

/** A store that fits React's `useSyncExternalStore` and Svelte. */
export interface LiveCopy<Value = unknown, Key = string | number> {
  /**
   * Calls the listener at once, and after each change. Returns the function that stops that. The
   * first subscriber connects the copy, and the last to leave disconnects it.
   */
  readonly subscribe: (listener: (snapshot: LiveSnapshot<Value, Key>) => void) => () => void;
  readonly snapshot: () => LiveSnapshot<Value, Key>;
  /** Always `'loading'`, for rendering on a server and for hydration. */
  readonly serverSnapshot: () => LiveSnapshot<Value, Key>;
  /** Disconnects, until the copy has a first subscriber again. */
  readonly close: () => void;
}

type HeaderList = ConstructorParameters<typeof Headers>[0];

/** The options of `liveCopy`. */
interface CopyOptions {
  /** A function is called for each connection. After a 401, `renew` asks it for a new token. */
  headers?: HeaderList | ((attempt: { renew: boolean }) => HeaderList | PromiseLike<HeaderList>);
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Reads an event, in place of `JSON.parse`. It is the counterpart of the server's `serialize`. */
  parse?: (text: string) => unknown;
  /** Reconnects if nothing comes for this long. Default 20,000; keep it above two heartbeats. */
  silenceMs?: number;
  /** The copy fails at an event with more characters. Default 16,777,216. */
  maxEventLength?: number;
  /** Hears why a connection has failed, unless the reason is a 401 or a 403. */
  onError?: (error: unknown) => void;
}

const OPTIONS = ['headers', 'fetch', 'parse', 'silenceMs', 'maxEventLength', 'onError'];
const FIRST_DELAY_MS = 500;
/** The least that a server's `retry:` counts for, in case it ends every stream at once. */
const SHORTEST_ASKED_MS = 100;
const LONGEST_DELAY_MS = 15_000;
/** The most that a server's `retry:` or `Retry-After` counts for. */
const LONGEST_ASKED_MS = 3_600_000;
/** The least time between two renewals, in case a server ends every stream at once with a 401. */
const RENEW_EVERY_MS = 1000;

type Snapshot = LiveSnapshot<unknown, unknown> & { readonly entities: Entities };

/** A listener's error must not stop the copy or the other listeners, and must still be seen. */
function callListener<T>(listener: ((value: T) => void) | undefined, value: T): void {
  try {
    listener?.(value);
  } catch (error) {
    console.error(error);
  }
}

/** Refuses what no view sends: the copy would otherwise stay `'loading'` for good. */
function checkEvent(event: unknown): Change {
  if (typeof (event as Partial<Change> | null | undefined)?.type === 'string')
    return event as Change;
  const problem = 'has an event with no type. Serve a liveView, and match its serialize with parse';
  throw new ConnectionError(problem, {}, 'failed');
}

class Copy {
  readonly initial: Snapshot = Object.freeze({ status: 'loading', entities: Entities.of() });
  current = this.initial;
  private readonly listeners = new Set<{ readonly call: (snapshot: Snapshot) => void }>();
  /** What has come on this connection before `ready`. It then replaces the copy as a whole. */
  private loading: Map<unknown, unknown> | undefined;
  /** That of the latest connection. It is unset once the copy has stopped. */
  private controller: AbortController | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private firstDelayMs = FIRST_DELAY_MS;
  private failures = 0;
  /** Whether a first subscriber connects it. A refused copy that is still in use stays refused. */
  private isIdle = true;
  /** Set from a 401 until the copy is live, or the next connection has ended. */
  private isRenewing = false;
  private renewedAt = -Infinity;

  constructor(
    private readonly url: string,
    private readonly options: CopyOptions,
  ) {}

  subscribe(call: (snapshot: Snapshot) => void): () => void {
    const listener = { call };
    if (this.listeners.add(listener).size === 1 && this.isIdle) {
      this.isIdle = false;
      [this.current, this.failures, this.isRenewing] = [this.initial, 0, false];
      void this.connect();
    }
    callListener(call, this.current);
    return () => {
      this.listeners.delete(listener);
      // React subscribes again at once, in StrictMode and when one component replaces another.
      queueMicrotask(() => {
        if (this.listeners.size > 0) return;
        this.isIdle = true;
        if (this.controller) this.stop(this.initial);
      });
    };
  }

  close(): void {
    const { status, entities } = this.current;
    this.isIdle = true;
    if (status !== 'closed') this.stop({ status: 'closed', entities });
  }

  private async connect(): Promise<void> {
    const { silenceMs = 20_000, maxEventLength = 2 ** 24, onError } = this.options;
    const controller = (this.controller = new AbortController());
    this.loading = new Map();
    const error = await readEvents({
      request: this.request.bind(this),
      silenceMs,
      maxEventLength,
      controller,
      onData: (data) => {
        if (this.controller === controller) this.apply(data);
      },
      onRetry: (ms) =>
        (this.firstDelayMs = Math.min(Math.max(ms, SHORTEST_ASKED_MS), LONGEST_ASKED_MS)),
    }).catch((thrown: unknown) => thrown as LiveError | undefined);
    if (this.controller !== controller) return;
    this.connectionEnded(error);
    const isDenial = error instanceof ConnectionError && [401, 403].includes(error.status ?? 0);
    if (error && !isDenial) callListener(onError, error);
  }

  private async request(signal: AbortSignal): Promise<Response> {
    const { headers: given, fetch: send = fetch } = this.options;
    const renew = this.isRenewing;
    const headers = new Headers(typeof given === 'function' ? await given({ renew }) : given);
    headers.set('accept', 'text/event-stream');
    // Look before following: to a browser, a sign-in page on another origin is a network error.
    const response = await send(this.url, { headers, signal, redirect: 'manual' });
    if (!isRedirect(response)) return response;
    return send(this.url, { headers, signal }).catch(() => response);
  }

  private apply(data: string[]): void {
    const { parse = JSON.parse } = this.options;
    // Parse all first: a version that is made must be shown, since only the newest can be changed.
    const events = data.map((text) => checkEvent(parse(text)));
    let entities: Entities | undefined;
    for (const event of events) {
      if (event.type === 'reset') this.loading = new Map();
      else if (event.type === 'ready' && this.loading)
        [entities, this.loading] = [Entities.of(this.loading), undefined];
      else if (event.type !== 'set' && event.type !== 'remove') continue;
      else if (this.loading) applyChange(this.loading, event);
      else entities = (entities ?? this.current.entities).after(event);
    }
    if (!entities) return;
    [this.failures, this.isRenewing] = [0, false];
    this.show({ status: 'live', entities });
  }

  private connectionEnded(error: LiveError | undefined): void {
    const answer = error instanceof ConnectionError ? error : undefined;
    const wasRenewing = this.isRenewing;
    // After a 401, the entities stay only if the very next connection works.
    const entities = wasRenewing ? Entities.of() : this.current.entities;
    // A stream outlives the cookie that opened it, and the browser may hold a newer one by now.
    const mayHaveNewToken =
      typeof this.options.headers === 'function' || this.current.status === 'live';
    this.isRenewing = answer?.status === 401 && !wasRenewing && mayHaveNewToken;
    if (answer && answer.leadsTo !== 'reconnecting' && !this.isRenewing) {
      this.stop({ status: answer.leadsTo, entities: Entities.of(), error });
      return;
    }
    const delayMs = this.isRenewing ? this.delayOfRenewal() : this.backoff(answer?.retryAfterMs);
    this.timer = setTimeout(() => void this.connect(), delayMs);
    this.show({ status: 'reconnecting', entities, error });
  }

  private delayOfRenewal(): number {
    const isTooSoon = Math.abs(Date.now() - this.renewedAt) < RENEW_EVERY_MS;
    const delayMs = isTooSoon ? RENEW_EVERY_MS : 0;
    this.renewedAt = Date.now() + delayMs;
    return delayMs;
  }

  private backoff(retryAfterMs = 0): number {
    const longest = Math.max(LONGEST_DELAY_MS, this.firstDelayMs);
    const delayMs = Math.min(this.firstDelayMs * 2 ** this.failures++, longest);
    // The jitter keeps the clients of a server that has restarted from returning all at once.
    return Math.min(Math.max(retryAfterMs, 0), LONGEST_ASKED_MS) + delayMs * (0.5 + Math.random());
  }

  private stop(snapshot: Snapshot): void {
    const { controller } = this;
    this.controller = this.loading = undefined;
    clearTimeout(this.timer);
    controller?.abort();
    this.show(snapshot);
  }

  private show(snapshot: Snapshot): void {
    this.current = Object.freeze(snapshot);
    for (const listener of [...this.listeners])
      if (this.listeners.has(listener)) callListener(listener.call, this.current);
  }
}

/**
 * Keeps a copy of a live view that is served with `sse`. While it has a subscriber,
 * it reconnects until it is closed or refused. A refusal empties it.
 *
 * @example
 * ```ts
 * import { liveCopy } from 'stream-authz/client';
 *
 * const documents = liveCopy<Doc, number>('/live');
 * documents.subscribe(({ status, entities }) => console.log(status, [...entities.values()]));
 * ```
 */
export function liveCopy<Value = unknown, Key = string | number>(
  url: string | URL,
  options: CopyOptions = {},
): LiveCopy<Value, Key> {
  for (const name of Object.keys(options)) {
    const fix = `The options are: ${OPTIONS.join(', ')}.`;
    if (!OPTIONS.includes(name))
      throw new ConfigurationError('liveCopy options', `the unknown option "${name}"`, fix);
  }
  for (const name of ['silenceMs', 'maxEventLength'] as const) {
    const { [name]: limit = 1 } = options;
    if (!(limit >= 1 && limit < 2 ** 31))
      throw new ConfigurationError(`liveCopy ${name}`, String(limit), 'Use 1 to 2,147,483,647.');
  }
  const copy = new Copy(String(url), options);
  return Object.freeze<LiveCopy<unknown, unknown>>({
    subscribe: copy.subscribe.bind(copy),
    snapshot: () => copy.current,
    serverSnapshot: () => copy.initial,
    close: copy.close.bind(copy),
  }) as LiveCopy<Value, Key>;
}
