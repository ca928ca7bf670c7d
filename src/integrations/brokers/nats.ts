import { hasMethod, knownOptions, text, throwConfigError, type Broker } from '../../internals.js';

/** The part of a NATS connection that is used. */
interface NatsConnection {
  publish(subject: string, data: Uint8Array): void;
  subscribe(
    subject: string,
    options: { callback: (error: Error | null, message: { data: Uint8Array }) => void },
  ): { unsubscribe(): void };
  flush(): Promise<void>;
  status(): AsyncIterable<{ type: string }>;
  reconnect?(): Promise<void>;
  readonly info?: { max_payload: number } | undefined;
}

const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

/**
 * An access bus's broker on a NATS connection. Give that `maxReconnectAttempts: -1`, since a
 * connection that has closed cannot come back.
 *
 * @example
 * ```ts
 * import { connect } from '@nats-io/transport-node';
 * import { createAccessBus } from 'stream-authz/bus';
 * import { natsBroker } from 'stream-authz/nats';
 *
 * const connection = await connect({ maxReconnectAttempts: -1 });
 * const bus = await createAccessBus({ broker: natsBroker(connection) });
 * ```
 */
export function natsBroker(
  connection: NatsConnection,
  options: {
    /** Default `'stream-authz.access'`. */
    subject?: string;
  } = {},
): Broker {
  if (!hasMethod(connection, 'flush'))
    throwConfigError('natsBroker connection', connection, 'Pass what connect() resolves to.');
  knownOptions('natsBroker', options, ['subject']);
  const subject = text('natsBroker subject', options.subject ?? 'stream-authz.access');
  const listeners = new Set<{ lost(): void }>();
  let following: Promise<void> | undefined;
  /** Set while the server has not answered the last attempt to subscribe. */
  let isSilent = false;
  let isReconnecting = false;

  // The status cannot be unsubscribed from, so it is followed once for all attempts.
  async function followStatus(): Promise<void> {
    for await (const { type } of connection.status()) {
      if (type !== 'disconnect' && type !== 'reconnect') continue;
      isReconnecting = type === 'disconnect';
      isSilent = false;
      for (const listener of [...listeners]) listener.lost();
    }
  }

  return {
    // By default the client waits up to 2.1 s between attempts to reconnect, or 3 s over TLS.
    graceMs: 5000,
    async connect(listener) {
      following ??= followStatus().catch(() => undefined);
      if (isReconnecting) throw new Error('The NATS connection is reconnecting.');
      // By default the client itself would notice a silent connection only after minutes.
      if (isSilent) connection.reconnect?.().catch(() => undefined);
      const subscription = connection.subscribe(subject, {
        callback(error, message) {
          if (error) listener.lost();
          else listener.message(decoder.decode(message.data));
        },
      });
      listeners.add(listener);
      listener.signal.addEventListener('abort', () => {
        listeners.delete(listener);
        subscription.unsubscribe();
      });
      isSilent = true;
      await connection.flush().finally(() => (isSilent = false));
      return {
        maxBytes: connection.info?.max_payload,
        async publish(message) {
          connection.publish(subject, encoder.encode(message));
          await connection.flush();
        },
      };
    },
  };
}
