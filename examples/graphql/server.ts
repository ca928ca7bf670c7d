import { EventEmitter, on, once } from 'node:events';
import { buildSchema } from 'graphql';
import { useServer } from 'graphql-ws/use/ws';
import {
  anonymous,
  authorize,
  createAuthentication,
  hasRole,
  sharedBulk,
  type Authentication,
} from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { WebSocketServer } from 'ws';

export interface Message {
  room: string;
  text: string;
}

const schema = buildSchema(`
  type Message { room: String!, text: String! }
  type Query { ok: Boolean }
  type Subscription { posted: Message! }
`);

const rooms = new Map([
  ['alice', ['lobby', 'board']],
  ['bob', ['lobby']],
]);

/** A GraphQL server on loopback, with one subscription that all users share. */
export async function serve() {
  const events = new EventEmitter();
  const batchSizes: number[] = [];

  // In place of withFilter, which would make one lookup per message and subscriber.
  const inRoom = sharedBulk<[Message]>(async (requests) => {
    batchSizes.push(requests.length);
    return requests.map(
      ({ subject: [{ room }], authentication }) =>
        rooms.get(authentication.name)?.includes(room) ?? false,
    );
  });

  const posted = schema.getSubscriptionType()?.getFields().posted;
  if (!posted) throw new Error('The schema has no Subscription.posted');
  posted.resolve = ([message]: [Message]) => message;
  posted.subscribe = async (
    _root,
    _args,
    { authentication }: { authentication: Authentication },
  ) => {
    await authorize(hasRole('USER'), undefined, { authentication });
    // `on` gives each event's arguments as an array, which the rule judges whole.
    // Returned as it is: inside an async generator of our own, return() would wait for a message.
    return postFilter(inRoom, { authentication, each: false })(
      on(events, 'posted') as AsyncIterable<[Message]>,
    );
  };

  const sockets = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  const server = useServer(
    {
      schema,
      // A demo's shortcut: the client just names its user.
      context: ({ connectionParams }) => {
        const name = String(connectionParams?.user);
        return {
          authentication: rooms.has(name)
            ? createAuthentication({ name, roles: ['USER'] })
            : anonymous,
        };
      },
    },
    sockets,
  );
  await once(sockets, 'listening');
  return {
    url: `ws://127.0.0.1:${(sockets.address() as { port: number }).port}`,
    batchSizes,
    post: (message: Message) => events.emit('posted', message),
    listeners: () => events.listenerCount('posted'),
    close: async () => server.dispose(),
  };
}
