// Safety net. It catches a client that recovers its socket.io session: by default that client skips
// every middleware, including our check, and is sent what it missed. This turns the skipping off in
// the server's private options, which can only add a check. It misses a server whose options are
// not there, and warns of that. The sound form is `connectionStateRecovery: { skipMiddlewares:
// false }`.
import { isRecord, warn } from '../../internals.js';

/**
 * Makes a socket.io server, or the server of a namespace, run its middleware for recovered sessions
 * too.
 */
export function runMiddlewareOnRecovery(server: Record<string, unknown>): void {
  const options = (isRecord(server.server) ? server.server : server)._opts;
  if (!isRecord(options)) {
    warn(
      "@Authorize cannot read this socket.io server's options. If it has connectionStateRecovery, set skipMiddlewares: false there.",
    );
  } else if (isRecord(options.connectionStateRecovery))
    options.connectionStateRecovery.skipMiddlewares = false;
}
