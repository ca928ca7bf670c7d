import { ConfigurationError } from '../../foundation/errors.js';
import { readEvents } from './read-events.js';

/** A live copy at one moment. It never changes: each change makes a new one. */
export interface LiveSnapshot<Value = unknown, Key = string | number> {
  /** While `'reconnecting'`, the entities are the last that were known, and may be out of date. */
  readonly status: 'loading' | 'live' | 'reconnecting' | 'denied';
  readonly entities: ReadonlyMap<Key, Value>;
}

/** A store that fits React's `useSyncExternalStore` and Svelte. */
export interface LiveCopy<Value = unknown, Key = string | number> {
  /** Calls the listener at once, and after each change. Returns the function that stops that. */
  readonly subscribe: (listener: (snapshot: LiveSnapshot<Value, Key>) => void) => () => void;
  readonly snapshot: () => LiveSnapshot<Value, Key>;
  /** Disconnects for good. */
  readonly close: () => void;
}

type HeaderList = ConstructorParameters<typeof Headers>[0];

/** The options of `liveCopy`. */
interface CopyOptions {
  /** A function is called for each connection, so that it can give a fresh token. */
  headers?: HeaderList | (() => HeaderList | PromiseLike<HeaderList>);
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Reads an event, in place of `JSON.parse`. It is the counterpart of the server's `serialize`. */
  parse?: (text: string) => unknown;
  /** Reconnects if nothing comes for this long. Default 20,000; keep it above two heartbeats. */
  silenceMs?: number;
  /** Hears why a connection has failed, before it is tried again. */
  onError?: (error: unknown) => void;
}

const OPTIONS = ['headers', 'fetch', 'parse', 'silenceMs', 'onError'];
const FIRST_DELAY_MS = 500;
const LONGEST_DELAY_MS = 15_000;

interface ViewEvent {
  readonly type: string;
  readonly key: unknown;
  readonly value: unknown;
}

/** A listener's error must not stop the copy or the other listeners, and must still be seen. */
function callListener<T>(listener: ((value: T) => void) | undefined, value: T): void {
  try {
    listener?.(value);
  } catch (error) {
    console.error(error);
  }
}

class Copy {
  current: LiveSnapshot<unknown, unknown> = { status: 'loading', entities: new Map() };
  readonly listeners = new Set<{ readonly call: (snapshot: Copy['current']) => void }>();
  /** What has come on this connection before `ready`. It then replaces the copy as a whole. */
  private loading: Map<unknown, unknown> | undefined;
  private controller: AbortController | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private firstDelayMs = FIRST_DELAY_MS;
  private failures = 0;
  private isClosed = false;

  constructor(
    private readonly url: string,
    private readonly options: CopyOptions,
  ) {}

  async connect(): Promise<void> {
    this.loading = new Map();
    let status: unknown;
    try {
      status = await readEvents({
        request: this.request.bind(this),
        silenceMs: this.options.silenceMs ?? 20_000,
        controller: (this.controller = new AbortController()),
        onData: this.apply.bind(this),
        onRetry: (ms) => (this.firstDelayMs = Math.max(ms, 1)),
      });
      if (status !== 200 && status !== 401 && status !== 403)
        throw new Error(`The live view failed with the status ${String(status)}.`);
    } catch (error) {
      if (!this.isClosed) callListener(this.options.onError, error);
    }
    if (status === 401 || status === 403) this.show('denied', new Map());
    else this.reconnectLater();
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.controller?.abort();
  }

  private async request(signal: AbortSignal): Promise<Response> {
    const { headers: given, fetch: send = fetch } = this.options;
    const headers = new Headers(typeof given === 'function' ? await given() : given);
    headers.set('accept', 'text/event-stream');
    return send(this.url, { headers, signal });
  }

  private apply(data: string[]): void {
    const { parse = JSON.parse } = this.options;
    let live: Map<unknown, unknown> | undefined;
    for (const text of data) {
      const { type, key, value } = parse(text) as ViewEvent;
      if (type === 'reset') this.loading = new Map();
      else if (type === 'ready') [live, this.loading] = [this.loading ?? live, undefined];
      else if (type === 'set' || type === 'remove') {
        const entities = this.loading ?? (live ??= new Map(this.current.entities));
        if (type === 'set') entities.set(key, value);
        else entities.delete(key);
      }
    }
    if (!live) return;
    this.failures = 0;
    this.show('live', live);
  }

  private reconnectLater(): void {
    if (this.isClosed) return;
    const longest = Math.max(LONGEST_DELAY_MS, this.firstDelayMs);
    const delayMs = Math.min(this.firstDelayMs * 2 ** this.failures++, longest);
    // The jitter keeps the clients of a server that has restarted from returning all at once.
    this.timer = setTimeout(() => void this.connect(), delayMs * (0.5 + Math.random()));
    if (this.current.status !== 'reconnecting') this.show('reconnecting', this.current.entities);
  }

  private show(status: LiveSnapshot['status'], entities: Copy['current']['entities']): void {
    if (this.isClosed) return;
    this.current = Object.freeze({ status, entities });
    for (const listener of [...this.listeners])
      if (this.listeners.has(listener)) callListener(listener.call, this.current);
  }
}

/**
 * Keeps a copy of a live view that is served with `sse` and has a `load`. It connects at once, and
 * reconnects until it is closed or denied. A 401 or a 403 empties it.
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
  const { silenceMs = 1 } = options;
  if (!(silenceMs >= 1 && silenceMs < 2 ** 31))
    throw new ConfigurationError(
      'liveCopy silenceMs',
      String(silenceMs),
      'Use a finite number of milliseconds.',
    );
  const copy = new Copy(String(url), options);
  void copy.connect();
  return Object.freeze<LiveCopy<unknown, unknown>>({
    subscribe(call) {
      const listener = { call };
      copy.listeners.add(listener);
      callListener(call, copy.current);
      return () => void copy.listeners.delete(listener);
    },
    snapshot: () => copy.current,
    close: copy.close.bind(copy),
  }) as LiveCopy<Value, Key>;
}
