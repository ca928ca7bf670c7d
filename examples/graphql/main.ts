// Subscribes with the real graphql-ws client as two users and a stranger.
import { setTimeout } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { serve, type Message } from './server.js';

const server = await serve();

async function until(condition: () => boolean): Promise<void> {
  for (let waited = 0; !condition(); waited += 10) {
    if (waited > 10_000) throw new Error('Timed out');
    await setTimeout(10);
  }
}

function subscribe(user: string) {
  const client = createClient({
    url: server.url,
    webSocketImpl: WebSocket,
    connectionParams: { user },
    retryAttempts: 0,
  });
  const received: string[] = [];
  client.subscribe<{ posted: Message }>(
    { query: 'subscription { posted { text } }' },
    {
      next: ({ data, errors }) => received.push(data?.posted.text ?? errors?.[0]?.message ?? ''),
      error: () => undefined,
      complete: () => undefined,
    },
  );
  return { user, client, received };
}

const subscribers = ['alice', 'bob', 'mallory'].map(subscribe);
await until(() => server.listeners() === 2);
server.post({ room: 'lobby', text: 'hello' });
server.post({ room: 'board', text: 'merger' });
server.post({ room: 'lobby', text: 'bye' });
await until(() => subscribers.every(({ received }) => /bye|denied/.test(received.join())));

for (const { user, received } of subscribers) console.log(`${user}: ${received.join(', ')}`);
console.log(
  `permission lookups: ${server.batchSizes.length}, for ${server.batchSizes.join(' + ')} questions`,
);

// The clients are idle, and just drop their sockets.
for (const { client } of subscribers) client.terminate();
await until(() => server.listeners() === 0);
console.log(`listeners after disconnecting: ${server.listeners()}`);
await server.close();
