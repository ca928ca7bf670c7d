import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import { EventEmitter, on, once } from 'node:events';
import { createServer } from 'node:http';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fromEvent } from 'rxjs';
import { createAuthentication, liveAuthentication, runWith, sharedBulk } from 'stream-authz';
import { send, sse } from 'stream-authz/http';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { heapMb, requireFlat } from './heap.js';

const CONNECTIONS = 2000;
const WAVES = 4;

async function until(what: string, done: () => boolean): Promise<void> {
  for (const start = Date.now(); !done();) {
    assert.ok(Date.now() - start < 30_000, `gave up waiting for ${what}`);
    await sleep(10);
  }
}

/** The library's timers, which are intervals. Node's own list leaves out those that let a process exit. */
function watchTimers(): { readonly open: Set<number>; stop(): void } {
  const open = new Set<number>();
  const hook = createHook({
    init(id, type, _, resource: { _repeat?: unknown }) {
      if (type === 'Timeout' && resource._repeat !== null) open.add(id);
    },
    destroy: (id) => open.delete(id),
  }).enable();
  return { open, stop: () => hook.disable() };
}

/** Waves of SSE clients, half on each kind of stream, that connect, get an event and leave. */
export async function soakConnections(): Promise<void> {
  const events = new EventEmitter().setMaxListeners(0);
  const user = liveAuthentication(
    createAuthentication({ name: 'alice', expiresAt: Date.now() + 86_400_000 }),
  );
  const rules = {
    preAuthorize: sharedBulk(async (requests) => requests.map(() => true)),
    // The elements of `on` are arrays.
    postFilter: { rule: () => true, each: false as const },
  };
  const feeds = [
    rx.secure(() => fromEvent(events, 'change'), rules),
    ix.secure(() => on(events, 'change'), rules),
  ];
  let serving = 0;
  const server = createServer((_, response) => {
    const feed = feeds[serving++ % 2] as () => AsyncIterable<unknown>;
    void runWith(user, () => send(sse(feed()), response)).then(() => serving--);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  const timers = watchTimers();
  const sizes: number[] = [];
  for (let wave = 0; wave < WAVES; wave++) {
    const sockets: Socket[] = [];
    let received = 0;
    while (sockets.length < CONNECTIONS) {
      const socket = connect(port, '127.0.0.1').on(
        'data',
        (data) => (received += Number(data.includes('"news"'))),
      );
      socket.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
      if (sockets.push(socket) % 200 === 0)
        await until('the feeds', () => events.listenerCount('change') === sockets.length);
    }
    events.emit('change', 'news');
    await until('the event', () => received === CONNECTIONS);
    assert.ok(timers.open.size >= CONNECTIONS, 'the heartbeats are not counted');
    await Promise.all(sockets.splice(0).map((socket) => once(socket.destroy(), 'close')));
    await until(
      'no listener or timer',
      () => serving + events.listenerCount('change') + timers.open.size === 0,
    );
    // A collection finalizes the web streams, and what they held goes in the next.
    await sleep(50, heapMb());
    sizes.push(heapMb());
  }
  timers.stop();
  server.close();
  requireFlat(`${WAVES} waves of ${CONNECTIONS} SSE connections left no listener or timer`, sizes);
}
