import { connect } from '@nats-io/transport-node';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { natsBroker } from 'stream-authz/nats';
import { redisBroker } from 'stream-authz/redis';

const host = '127.0.0.1';

/** For each client library: a broker on it, and how to close the client. */
export const CLIENTS = {
  async ioredis(port) {
    const client = new Redis({ host, port }).on('error', () => undefined);
    return { broker: redisBroker(client), close: () => client.disconnect() };
  },
  async redis(port) {
    const client = createClient({ socket: { host, port } }).on('error', () => undefined);
    await client.connect();
    return { broker: redisBroker(client), close: () => client.destroy() };
  },
  async nats(port) {
    const connection = await connect({
      servers: `${host}:${port}`,
      maxReconnectAttempts: -1,
    });
    return { broker: natsBroker(connection), close: () => connection.close() };
  },
};
