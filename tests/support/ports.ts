import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

export { freePort } from '../../examples/cluster/processes.js';

/** Starts a server on a free loopback port, and gives its URL. */
export async function listen(server: Server): Promise<string> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
