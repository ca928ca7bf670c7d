// One service process. Arguments: the NATS address and the permissions file.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type ServerResponse } from 'node:http';
import { filter, map, merge } from 'rxjs';
import {
  AccessDeniedError,
  authorize,
  cached,
  createAuthentication,
  runWith,
  sharedBulk,
} from 'stream-authz';
import { postFilter, whileAuthorized } from 'stream-authz/rxjs';
import { connectToBroker, type RoomEvent } from './broker.js';

const [servers = '', permissionsFile = ''] = process.argv.slice(2);
const broker = await connectToBroker(servers);

/** Each user's rooms. The file stands in for the database that the nodes share. */
async function readRooms(): Promise<Map<string, string[]>> {
  const rooms = JSON.parse(await readFile(permissionsFile, 'utf8')) as Record<string, string[]>;
  return new Map(Object.entries(rooms));
}

const keep = { ttlMs: 3_600_000, max: 100_000 };
const isMember = cached(
  sharedBulk(async (requests) => {
    const rooms = await readRooms();
    return requests.map(({ authentication }) => rooms.has(authentication.name));
  }),
  { key: () => 'member', ...keep },
);
const canRead = cached(
  sharedBulk<RoomEvent>(async (requests) => {
    const rooms = await readRooms();
    return requests.map(
      ({ subject, authentication }) =>
        rooms.get(authentication.name)?.includes(subject.room) ?? false,
    );
  }),
  { key: (event) => event.room, ...keep },
);

function forget(which?: { name: string }): void {
  isMember.invalidate(which);
  canRead.invalidate(which);
}

// Subscribed before any stream is, so the caches are emptied before a stream asks again.
broker.changes.subscribe((name) => {
  forget({ name });
});
broker.trusted.subscribe(() => {
  forget();
});

// A node without its broker cannot know what it missed. A recheck that fails ends its stream.
const brokerLost = broker.trusted.pipe(
  filter((trusted) => !trusted),
  map(() => {
    throw new Error('The broker is unreachable');
  }),
);

const statusOf = (error: unknown): number =>
  error instanceof AccessDeniedError ? error.status : 503;

async function feed(name: string, response: ServerResponse): Promise<void> {
  if (!broker.trusted.value) throw new Error('The broker is unreachable');
  await authorize(isMember);
  if (response.destroyed) return;
  response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
  const recheck = merge(broker.changes.pipe(filter((changed) => changed === name)), brokerLost);
  const subscription = broker.events
    .pipe(postFilter(canRead), whileAuthorized(isMember, { recheck }))
    .subscribe({
      next: ({ text }) => response.write(`data: ${JSON.stringify(text)}\n\n`),
      error: (error) => response.end(`event: ended\ndata: ${statusOf(error)}\n\n`),
    });
  response.on('close', () => {
    subscription.unsubscribe();
  });
}

// A demo's shortcut: the path is the user's name.
const server = createServer((request, response) => {
  const name = request.url?.slice(1) || 'nobody';
  runWith(createAuthentication({ name }), () => feed(name, response)).catch((error: unknown) => {
    response.writeHead(statusOf(error)).end();
  });
});
await once(server.listen(0, '127.0.0.1'), 'listening');
console.log(`http://127.0.0.1:${(server.address() as { port: number }).port}`);
