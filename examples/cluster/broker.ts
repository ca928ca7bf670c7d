import { connect } from '@nats-io/transport-node';
import { BehaviorSubject, Subject, type Observable } from 'rxjs';

export interface RoomEvent {
  room: string;
  text: string;
}

export interface Broker {
  events: Observable<RoomEvent>;
  /** The names of users whose permissions have changed. */
  changes: Observable<string>;
  /** False from the moment a message could have been missed, until the subscriptions hold again. */
  trusted: BehaviorSubject<boolean>;
  /** Tells every node, this one too, that a user's permissions have changed. */
  announce(name: string): Promise<void>;
}

export async function connectToBroker(servers: string): Promise<Broker> {
  // The pings bound how long a silent network can go unnoticed: about a second and a half.
  const connection = await connect({
    servers,
    pingInterval: 500,
    maxPingOut: 2,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 200,
  });
  const events = new Subject<RoomEvent>();
  const changes = new Subject<string>();
  const trusted = new BehaviorSubject(true);

  connection.subscribe('events.*', {
    callback(error, message) {
      if (error) trusted.next(false);
      else events.next({ room: message.subject.slice('events.'.length), text: message.string() });
    },
  });
  connection.subscribe('permissions.changed', {
    callback(error, message) {
      if (error) trusted.next(false);
      else changes.next(message.string());
    },
  });
  await connection.flush();

  async function followStatus(): Promise<void> {
    for await (const { type } of connection.status()) {
      if (type === 'disconnect' || type === 'staleConnection') trusted.next(false);
      if (type !== 'reconnect') continue;
      // The round trip proves that the server has our subscriptions again.
      connection.flush().then(
        () => {
          trusted.next(true);
        },
        () => undefined,
      );
    }
    trusted.next(false);
  }
  void followStatus();
  const announce = (name: string): Promise<void> => {
    connection.publish('permissions.changed', name);
    return connection.flush();
  };
  return { events, changes, trusted, announce };
}
