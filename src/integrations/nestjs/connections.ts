// `@Authorize` on a gateway's `handleConnection`. Nest runs no guard there, and does not wait for it.
import type { EventEmitter } from 'node:events';
import type { ExecutionContext, Type } from '@nestjs/common';
import { NEVER } from 'rxjs';
import { permitAll, runWith, type Authentication } from '../../index.js';
import { isRecord, processWide, replaceMethod } from '../../internals.js';
import { preAuthorize } from '../../rxjs.js';
import type { Application } from './application.js';
import { ruleGuardsOn } from './authorize.js';
import { handlesConnections, methodOf } from './handlers.js';
import { checkRecovered } from './recovered-sessions.js';
import { bodyOf, rethrowFor } from './transport-errors.js';

/** A socket of socket.io, which has `disconnect`, or of ws. */
interface Client extends EventEmitter {
  disconnect?(): unknown;
  close?(code: number, reason: string): unknown;
}

/** By client, and then by gateway: several may share a socket. */
const admissions = processWide(
  'nest connections',
  () => new WeakMap<object, Map<Type, Promise<Authentication>>>(),
);

/** Waits until the message's connection has been let in, and throws if it was not. */
export async function admitted(context: ExecutionContext): Promise<void> {
  if (context.getType() !== 'ws' || handlesConnections(context.getClass(), context.getHandler()))
    return;
  const byGateway = admissions.get(context.getArgByIndex<object>(0));
  if (byGateway) await Promise.all([...byGateway.values()]);
}

function dismiss(client: Client, error: unknown): void {
  const body = bodyOf(error);
  if (!client.disconnect) client.close?.(4000 + body.statusCode, body.message);
  else {
    client.emit('exception', { status: 'error', ...body });
    client.disconnect();
  }
}

/** Keeps broadcasts from a plain socket, which is connected already. Returns what lets them through. */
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

/** Has the gateway refuse connections that its rule denies, and end those whose authentication does. */
export function guardConnections(type: Type, application: Application): void {
  const guards = ruleGuardsOn(methodOf(type, 'handleConnection') as object);
  const contextOf = (args: unknown[]): ExecutionContext =>
    application.contextOf('ws', type, 'handleConnection', args);

  const admit = (args: [Client, ...unknown[]]): Promise<Authentication> => {
    const byGateway = admissions.get(args[0]) ?? new Map<Type, Promise<Authentication>>();
    const context = contextOf(args);
    const admission =
      byGateway.get(type) ??
      application.check(guards, context).then(() => application.authenticator(context));
    admissions.set(args[0], byGateway.set(type, admission));
    return admission;
  };

  replaceMethod(type.prototype as object, 'afterInit', (original, [server]) => {
    // socket.io can refuse before the client is connected, and so before any broadcast reaches it.
    if (isRecord(server) && typeof server.use === 'function') {
      const middleware = (client: Client, next: (error?: Error) => void): void => {
        admit([client]).then(
          () => {
            next();
          },
          (error: unknown) => {
            next(Object.assign(new Error(bodyOf(error).message), { data: bodyOf(error) }));
          },
        );
      };
      // After the program's own middleware, which may say who is calling.
      const result = original();
      checkRecovered(server);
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
    const watch = new AbortController();
    client.once(client.disconnect ? 'disconnect' : 'close', watch.abort.bind(watch, undefined));
    const end = (error: unknown): void => {
      if (!watch.signal.aborted) dismiss(client, error);
    };
    const authentication = await admit(args as [Client]).catch(end);
    if (!authentication || watch.signal.aborted) return undefined;
    unmute();
    connected.add(client);
    NEVER.pipe(preAuthorize(permitAll, { authentication, signal: watch.signal })).subscribe({
      error: (error: unknown) => void rethrowFor(contextOf(args), error).catch(end),
    });
    return runWith(authentication, original);
  });
}
