// `@Authorize` on a gateway's `handleConnection`. Nest runs no guard there, and does not wait for it.
import type { EventEmitter } from 'node:events';
import type { ExecutionContext, Type } from '@nestjs/common';
import { NEVER } from 'rxjs';
import { ConfigurationError, permitAll, runWith, type Authentication } from '../../index.js';
import { entryOf, isRecord, processWide } from '../../internals.js';
import { preAuthorize } from '../../rxjs.js';
import type { Application } from './application.js';
import { ruleGuardsOn } from './authorize.js';
import { handlesConnections, methodOf } from './handlers.js';
import { replaceMethod } from './replace-method.js';
import { bodyOf, rethrowFor } from './transport-errors.js';

/** A socket of socket.io, which has `disconnect`, or of ws. */
interface Client extends EventEmitter {
  disconnect?(): unknown;
  close?(code: number, reason: string): unknown;
}

/**
 * Each connection's check, by client and then by gateway,
 * since several gateways may share a socket.
 */
const connectionChecks = processWide(
  'nest connections',
  () => new WeakMap<object, Map<Type, Promise<Authentication>>>(),
);

/**
 * For a WebSocket message, calls `next` once its connection has been granted, and rejects if that
 * was denied. For any other call, it calls `next` at once.
 */
export function afterConnectionCheck<R>(
  context: ExecutionContext,
  next: () => R | PromiseLike<R>,
): R | PromiseLike<R> {
  if (context.getType() !== 'ws' || handlesConnections(context.getClass(), context.getHandler()))
    return next();
  const byGateway = connectionChecks.get(context.getArgByIndex<object>(0));
  return byGateway ? Promise.all([...byGateway.values()]).then(next) : next();
}

function disconnectWithError(client: Client, error: unknown): void {
  const body = bodyOf(error);
  if (!client.disconnect) client.close?.(4000 + body.statusCode, body.message);
  else {
    client.emit('exception', { status: 'error', ...body });
    client.disconnect();
  }
}

/**
 * A ws socket is connected before it is checked, so disable its `send` to keep broadcasts from it.
 * Returns the function that restores `send`.
 */
function mute(client: Client): () => void {
  if (client.disconnect) return () => undefined;
  const own = Object.getOwnPropertyDescriptor(client, 'send');
  Object.defineProperty(client, 'send', {
    value: () => undefined,
    configurable: true,
    writable: true,
  });
  return () =>
    own ? Object.defineProperty(client, 'send', own) : Reflect.deleteProperty(client, 'send');
}

/**
 * By default a client that recovers its socket.io session skips every middleware, our check
 * included, and is sent what it missed. `server` may be a namespace.
 */
function runMiddlewareOnRecovery(server: Record<string, unknown>): void {
  const options = (isRecord(server.server) ? server.server : server)._opts;
  if (!isRecord(options)) {
    const problem = 'a socket.io server whose options cannot be read';
    throw new ConfigurationError('@Authorize on handleConnection', problem, 'Use socket.io 4.');
  }
  if (isRecord(options.connectionStateRecovery))
    options.connectionStateRecovery.skipMiddlewares = false;
}

/**
 * Makes the gateway reject connections that its rule denies, and close a connection when its
 * authentication expires or is revoked.
 */
export function guardConnections(type: Type, application: Application): void {
  const guards = ruleGuardsOn(methodOf(type, 'handleConnection') as object);
  const contextOf = (args: unknown[]): ExecutionContext =>
    application.contextOf('ws', type, 'handleConnection', args);

  const checkConnection = (args: [Client, ...unknown[]]): Promise<Authentication> => {
    const byGateway = entryOf(connectionChecks, args[0], () => new Map());
    const context = contextOf(args);
    return entryOf(byGateway, type, () =>
      application.check(guards, context).then(() => application.authenticator(context)),
    );
  };

  replaceMethod(type.prototype as object, 'afterInit', (original, [server]) => {
    // A socket.io middleware can reject a client before it is connected, and so before any
    // broadcast reaches it.
    if (isRecord(server) && typeof server.use === 'function') {
      const middleware = (client: Client, next: (error?: Error) => void): void => {
        checkConnection([client]).then(
          () => {
            next();
          },
          (error: unknown) => {
            next(Object.assign(new Error(bodyOf(error).message), { data: bodyOf(error) }));
          },
        );
      };
      // Call `afterInit` first, so that ours runs after the program's middleware, which may
      // identify the caller.
      const result = original();
      runMiddlewareOnRecovery(server);
      Reflect.apply(server.use, server, [middleware]);
      return result;
    }
    return original();
  });

  const connected = new WeakSet<object>();
  replaceMethod(type.prototype as object, 'handleDisconnect', (original, [client]) =>
    connected.has(client as object) ? original() : undefined,
  );

  replaceMethod(type.prototype as object, 'handleConnection', async (original, args) => {
    const [client] = args as [Client];
    const unmute = mute(client);
    const disconnected = new AbortController();
    client.once(
      client.disconnect ? 'disconnect' : 'close',
      disconnected.abort.bind(disconnected, undefined),
    );
    const end = (error: unknown): void => {
      if (!disconnected.signal.aborted) disconnectWithError(client, error);
    };
    const authentication = await checkConnection(args as [Client]).catch(end);
    if (!authentication || disconnected.signal.aborted) return undefined;
    unmute();
    connected.add(client);
    NEVER.pipe(preAuthorize(permitAll, { authentication, signal: disconnected.signal })).subscribe({
      error: (error: unknown) => void rethrowFor(contextOf(args), error).catch(end),
    });
    return runWith(authentication, original);
  });
}
