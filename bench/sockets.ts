// One event for many sockets. The clients run in another process, and only the server is timed.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { Subject } from 'rxjs';
import { runWith } from 'stream-authz';
import { send, sse } from 'stream-authz/http';
import type { Ratio } from './race.js';
import { atTwoSizes, type Pair } from './sizes.js';
import { alice } from './workload.js';

const EVENTS_IN_A_RUN = 4;

/** About 4 KB of JSON: an order with 32 lines. */
const eventOf = (id: number): object => ({
  id,
  customer: 'Alice Example',
  lines: Array.from({ length: 32 }, (_, line) => ({
    sku: `SKU-${id}-${line}`,
    name: `An article whose name is of an ordinary length, number ${line}`,
    quantity: line + 1,
    price: 19.99 + line,
    inStock: line % 2 === 0,
  })),
});

async function sockets(eventsInATurn: number, count: number): Promise<Pair> {
  const events = new Subject<object>();
  const responses: ServerResponse[] = [];
  let connected = 0;
  const server = createServer(({ url }, response) => {
    if (url === '/ours')
      void runWith(alice, () => send(sse(events, { heartbeatMs: 1e6 }), response));
    else {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n');
      responses.push(response);
    }
    if (++connected === count * 2) server.emit('connected');
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: count * 2 }), 'listening');
  const { port } = server.address() as AddressInfo;
  const clients = fork(new URL('socket-clients.ts', import.meta.url), [`${port}`, `${count}`]);
  await once(server, 'connected');

  let runs = 0;
  const sender = (emit: (event: object) => void) => {
    let id = 0;
    return async (): Promise<void> => {
      runs++;
      for (let sent = 1; sent <= EVENTS_IN_A_RUN; sent++) {
        emit(eventOf(id++));
        if (sent % eventsInATurn === 0) await setImmediate();
      }
    };
  };
  return {
    count: EVENTS_IN_A_RUN,
    ours: sender(events.next.bind(events)),
    theirs: sender((event) => {
      for (const response of responses) response.write(`data: ${JSON.stringify(event)}\n\n`);
    }),
    async close() {
      events.complete();
      for (const response of responses) response.end();
      const expected = createHash('sha1').update(':\n\n');
      for (let id = 0; id < (runs / 2) * EVENTS_IN_A_RUN; id++)
        expected.update(`data: ${JSON.stringify(eventOf(id))}\n\n`);
      const [digests] = (await once(clients, 'message')) as [string[]];
      assert.deepEqual(digests, Array<string>(count * 2).fill(expected.digest('hex')));
      clients.disconnect();
      server.close();
    },
  };
}

const against = 'JSON.stringify and a write for each';

/** Each event has a turn of the event loop to itself, and so costs a system call for each socket. */
export function eventForSockets(): Promise<Ratio[]> {
  const work = (size: string): string => `A 4 KB event over sse to ${size} sockets`;
  return atTwoSizes({ work, against, size: 100, goal: 2 }, (size) => sockets(1, size));
}

export function burstForSockets(): Promise<Ratio[]> {
  const work = (size: string): string => `Four 4 KB events at once over sse to ${size} sockets`;
  return atTwoSizes({ work, against, size: 100, goal: 2 }, (size) => sockets(4, size));
}
