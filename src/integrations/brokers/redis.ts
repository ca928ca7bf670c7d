import { ConfigurationError } from '../../index.js';
import { hasMethod, knownOptions, text, throwConfigError, type Broker } from '../../internals.js';

/** A client from `ioredis` or `redis`. */
interface RedisClient {
  duplicate(...options: never[]): unknown;
}

/** What both packages' clients have. */
interface Connection {
  on(event: string, listener: (...args: string[]) => void): unknown;
  connect(): Promise<unknown>;
  publish(channel: string, message: string): Promise<unknown>;
  subscribe(channel: string, listener?: (message: string) => void): Promise<unknown>;
  disconnect(): unknown;
  /** `redis` has these two, the second from version 5. */
  readonly isOpen?: boolean;
  destroy?(): unknown;
  /** `ioredis` has this. */
  readonly status?: string;
}

type Listener = Parameters<Broker['connect']>[0];

async function close(connection: Connection): Promise<void> {
  await (connection.destroy ? connection.destroy() : connection.disconnect());
}

/** Opens a copy of the client. Both packages reconnect in silence, so any sign of that is a loss. */
async function open(client: RedisClient, listener: Listener): Promise<Connection> {
  const { signal } = listener;
  signal.throwIfAborted();
  const connection = client.duplicate() as Connection;
  // Closing one that is closed already throws.
  const free = (): void => void close(connection).catch(() => undefined);
  signal.addEventListener('abort', free);
  await new Promise((resolve, reject) => {
    let isReady = false;
    for (const event of ['error', 'close', 'end', 'reconnecting']) {
      connection.on(event, (cause?: unknown) => {
        if (isReady) listener.lost();
        else reject(new Error('Redis could not be reached.', { cause }));
      });
    }
    connection.on('ready', () => {
      resolve((isReady = true));
      // `redis` cannot close a socket that is still being opened.
      if (signal.aborted) free();
    });
    if (connection.isOpen === false || connection.status === 'wait')
      connection.connect().catch(reject);
  });
  return connection;
}

/**
 * An access bus's broker on Redis's pub/sub. It opens two connections with the client's settings,
 * and leaves the client itself alone.
 *
 * @example
 * ```ts
 * import { Redis } from 'ioredis';
 * import { createAccessBus } from 'stream-authz/bus';
 * import { redisBroker } from 'stream-authz/redis';
 *
 * const bus = await createAccessBus({ broker: redisBroker(new Redis()) });
 * ```
 */
export function redisBroker(
  client: RedisClient,
  options: {
    /** Default `'stream-authz.access'`. Redis shares channels among all its databases. */
    channel?: string;
  } = {},
): Broker {
  if (!hasMethod(client, 'duplicate'))
    throwConfigError('redisBroker client', client, 'Pass a client from ioredis or redis.');
  // It sends each message through another server, so they arrive out of order.
  if ('masters' in client) {
    const fix =
      "Pass createClient({ url }) for one of the cluster's servers, which tells the others.";
    throw new ConfigurationError('redisBroker client', 'a client from createCluster', fix);
  }
  knownOptions('redisBroker', options, ['channel']);
  const channel = text('redisBroker channel', options.channel ?? 'stream-authz.access');
  return {
    async connect(listener) {
      const [publisher, subscriber] = await Promise.all([
        open(client, listener),
        open(client, listener),
      ]);
      if (subscriber.isOpen === undefined) {
        subscriber.on('message', (_channel, message) => {
          listener.message(message);
        });
        await subscriber.subscribe(channel);
      } else await subscriber.subscribe(channel, listener.message.bind(listener));
      return { publish: (message) => publisher.publish(channel, message) };
    },
  };
}
