import type { ServerResponse } from 'node:http';
import { isThenable } from '../foundation/shapes.js';
import { isRecord, refuse } from '../foundation/validate.js';
import { reportedRefusalOf, responseOf } from './refusal.js';

/** For each response that is still being opened, what tells it that its client has gone. */
export const abandon = new WeakMap<object, () => void>();

/** What `send` needs of Node's response, which Express's is and Fastify's `reply.raw`. */
export type NodeResponse = Pick<
  ServerResponse,
  'write' | 'end' | 'destroy' | 'destroyed' | 'once' | 'off' | 'statusCode' | 'setHeader'
> &
  Partial<Pick<ServerResponse, 'flushHeaders' | 'getHeader' | 'req'>>;

function writeHead({ status, headers }: Response, target: NodeResponse): void {
  target.statusCode = status;
  for (const [name, value] of headers) if (name !== 'set-cookie') target.setHeader(name, value);
  const cookies = headers.getSetCookie();
  if (cookies.length === 0) return;
  target.setHeader(
    'set-cookie',
    [target.getHeader?.('set-cookie') ?? [], cookies].flat().map(String),
  );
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
  // A body that is broken off must close the connection even while the client is not reading.
  reader.closed.catch(() => target.destroy());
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
  let stop = abandon.get(response);
  if (!isRecord(target) || typeof target.setHeader !== 'function') {
    stop?.();
    refuse('send serverResponse', target, "Pass Node's response. In Fastify that is reply.raw.");
  }
  // An HTTP/2 response has no `destroyed` of its own.
  let gone =
    target.destroyed || (target as { stream?: { destroyed?: boolean } }).stream?.destroyed === true;
  const closed = (): void => {
    gone = true;
    stop?.();
  };
  target.once('close', closed);
  if (gone) closed();
  const failure = (error: unknown): Response => responseOf(reportedRefusalOf(error, {}), error, {});
  const ready = isThenable(response) ? await Promise.resolve(response).catch(failure) : response;
  const reader = ready.body?.getReader() as ReadableStreamDefaultReader<Uint8Array> | undefined;
  try {
    if (gone) return;
    writeHead(ready, target);
    if (reader && target.req?.method !== 'HEAD') {
      target.flushHeaders?.();
      await writeBody(reader, target, (own) => (stop = own)).catch(() => target.destroy());
    }
    target.end();
  } finally {
    target.off('close', closed);
    reader?.cancel().catch(() => undefined);
  }
}
