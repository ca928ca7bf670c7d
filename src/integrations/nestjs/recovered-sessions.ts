// Safety net. By default socket.io lets a client that recovers its session past every middleware, and
// sends it what it missed. This turns that off in the server's private options, which only adds a check.
// It warns if they are not there. The sound form is `connectionStateRecovery: { skipMiddlewares: false }`.
import { isRecord, warn } from '../../internals.js';

/** Has a socket.io server, or the server of a namespace, check recovered sessions too. */
export function checkRecovered(server: Record<string, unknown>): void {
  const options = (isRecord(server.server) ? server.server : server)._opts;
  if (!isRecord(options)) {
    warn(
      "@Authorize cannot read this socket.io server's options. If it has connectionStateRecovery, set skipMiddlewares: false there.",
    );
  } else if (isRecord(options.connectionStateRecovery))
    options.connectionStateRecovery.skipMiddlewares = false;
}
