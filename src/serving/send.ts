import { startTimer } from '../foundation/clock.js';
import { isThenable } from '../foundation/type-checks.js';
import { isRecord, throwConfigError } from '../foundation/validate.js';
import { reportAndRespond } from './client-error.js';

/**
 * For each Promise of a streamed response, the function to call if the client disconnects before
 * that Promise resolves.
 */
export const disconnectHandlers = new WeakMap<object, () => void>();

/** What a streamed response wants done with its connection. Both may change until its body ends. */
interface ConnectionOrders {
  /** Set after an abort, or a 503 at the opening. A connection that is kept alive would bring a closing server more requests. */
  readonly mustClose: boolean;
  /** Set if a client that takes nothing more is to be cut off. */
  readonly mustFinish: boolean;
}

/** Those orders, for each streamed response. */
export const connectionOrders = new WeakMap<Response, ConnectionOrders>();

/** How long a client that is denied or cut off may take nothing before its connection is broken off. */
export const LAST_FRAME_MS = 1000;

/** What `send` needs of Node's response, for HTTP/1 or 2. */
export interface NodeResponse {
  statusCode: number;
  readonly destroyed?: boolean;
  readonly stream?: { readonly destroyed: boolean };
  readonly req?: { readonly method?: string; readonly httpVersion?: string };
  readonly socket?: { resetAndDestroy?(): unknown; destroySoon?(): unknown } | null;
  getHeader?(name: string): unknown;
  setHeader(name: string, value: string | string[]): unknown;
  flushHeaders?(): void;
  write(chunk: Uint8Array): boolean;
  end(): unknown;
  destroy(error?: Error): unknown;
  once(event: 'close' | 'drain', listener: () => void): unknown;
  off(event: 'close', listener: () => void): unknown;
}

/** Closes the connection in a way that the client can tell from the normal end of the body. */
function abortConnection(target: NodeResponse): void {
  try {
    // In HTTP/1.0 a plain close is the normal end of a body, so reset the connection.
    if (target.req?.httpVersion === '1.0') target.socket?.resetAndDestroy?.();
  } catch {
    // Only a bare TCP socket can be reset.
  }
  target.destroy(target.stream && new Error('The body was broken off'));
}

function writeHead({ status, headers }: Response, target: NodeResponse): void {
  target.statusCode = status;
  for (const [name, value] of headers) {
    const isForbiddenInHttp2 = name === 'connection' && target.stream !== undefined;
    if (name !== 'set-cookie' && !isForbiddenInHttp2) target.setHeader(name, value);
  }
  const cookies = headers.getSetCookie();
  if (cookies.length === 0) return;
  target.setHeader(
    'set-cookie',
    [target.getHeader?.('set-cookie') ?? [], cookies].flat().map(String),
  );
}

/** The last frame may be stuck in the socket's own buffer, where the response cannot see it. */
function cutOffUnlessFinished(target: NodeResponse): void {
  target.once('close', startTimer(LAST_FRAME_MS, abortConnection.bind(undefined, target), true));
}

/** Copies a body, as fast as the client takes it. `onClose` sets what a disconnect does. */
async function writeBody(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  target: NodeResponse,
  onClose: (stop: () => void) => void,
): Promise<void> {
  let drained: (() => void) | undefined;
  onClose(() => {
    reader.cancel().catch(() => undefined);
    drained?.();
  });
  // A body that fails must close the connection even while this loop waits for `drain`.
  reader.closed.catch(abortConnection.bind(undefined, target));
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    if (target.write(step.value) || target.destroyed) continue;
    await new Promise<void>((resolve) => target.once('drain', (drained = resolve)));
  }
}

/**
 * Writes a web `Response` to Node's, Express's or Fastify's raw reply. It resolves when the body or
 * the client has ended. A Promise that rejects is answered as by `errorResponse`.
 *
 * @example
 * ```ts
 * import { createServer } from 'node:http';
 * import { runWith } from 'stream-authz';
 * import { send, sse } from 'stream-authz/http';
 *
 * createServer((_request, response) => runWith(alice, () => send(sse(documents.list()), response)));
 * ```
 */
export async function send(
  response: Response | PromiseLike<Response>,
  serverResponse: NodeResponse,
): Promise<void> {
  const target = serverResponse;
  let stop = disconnectHandlers.get(response);
  if (!isRecord(target) || typeof target.setHeader !== 'function') {
    stop?.();
    throwConfigError(
      'send serverResponse',
      target,
      "Pass Node's response. In Fastify that is reply.raw.",
    );
  }
  let clientHasGone = (target.stream ?? target).destroyed === true;
  const closed = (): void => {
    clientHasGone = true;
    stop?.();
  };
  target.once('close', closed);
  if (clientHasGone) closed();
  const ready = isThenable(response)
    ? await Promise.resolve(response).catch(reportAndRespond)
    : response;
  const reader = ready.body?.getReader() as ReadableStreamDefaultReader<Uint8Array> | undefined;
  let headIsWritten = false;
  try {
    if (clientHasGone) return;
    const orders = connectionOrders.get(ready);
    // An HTTP/2 connection carries other streams too, so it is never closed.
    const socket = target.stream ? undefined : target.socket;
    writeHead(ready, target);
    headIsWritten = true;
    if (reader && target.req?.method !== 'HEAD') {
      target.flushHeaders?.();
      const bodyEnded = (): void => {
        if (orders?.mustFinish && !clientHasGone) cutOffUnlessFinished(target);
      };
      reader.closed.then(bodyEnded, () => undefined);
      await writeBody(reader, target, (stopWriting) => (stop = stopWriting));
    }
    target.end();
    if (orders?.mustClose) socket?.destroySoon?.();
  } catch (error) {
    abortConnection(target);
    if (!headIsWritten) throw error;
  } finally {
    target.off('close', closed);
    reader?.cancel().catch(() => undefined);
  }
}
