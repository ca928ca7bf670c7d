// One service process. Arguments: the NATS address, and the folder that stands in for a database.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { filter, map, merge, NEVER, type Observable } from 'rxjs';
import { cached, createAuthentication, runWith, secure, sharedBulk } from 'stream-authz';
import { send, sse } from 'stream-authz/http';
import { liveView, postFilter, whileAuthorized } from 'stream-authz/rxjs';
import { connectToBroker, type RoomEvent } from './broker.js';
import { Store, type Doc } from './store.js';

const [servers = '', folder = ''] = process.argv.slice(2);
const store = new Store(folder);
const broker = await connectToBroker(servers);

const keep = { ttlMs: 3_600_000, max: 100_000 };
const isMember = cached(
  sharedBulk(async (requests) => {
    const rooms = await store.rooms();
    return requests.map(({ authentication }) => rooms.has(authentication.name));
  }),
  { key: () => 'member', ...keep },
);
const canRead = cached(
  sharedBulk<RoomEvent>(async (requests) => {
    const rooms = await store.rooms();
    return requests.map(
      ({ subject, authentication }) =>
        rooms.get(authentication.name)?.includes(subject.room) ?? false,
    );
  }),
  { key: (event) => event.room, ...keep },
);
const isReader = cached(
  sharedBulk<Doc>(async (requests) => {
    const readers = new Map((await store.documents()).map((doc) => [doc.id, doc.readers]));
    return requests.map(
      ({ subject, authentication }) =>
        readers.get(subject.id)?.includes(authentication.name) ?? false,
    );
  }),
  { key: (doc) => doc.id, ...keep },
);

function forget(which?: { name: string }): void {
  for (const rule of [isMember, canRead, isReader]) rule.invalidate(which);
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

const recheckFor = (name: string): Observable<unknown> =>
  merge(broker.changes.pipe(filter((changed) => changed === name)), brokerLost);

const feed = (name: string): Observable<string> =>
  broker.events.pipe(
    postFilter(canRead),
    map(({ text }) => text),
    whileAuthorized(isMember, { recheck: recheckFor(name) }),
  );

// These documents never change. Only who may read them does.
const documents = (name: string): Observable<unknown> =>
  (NEVER as Observable<Doc>).pipe(
    liveView(isReader, {
      key: (doc) => doc.id,
      load: () => store.documents(),
      recheck: recheckFor(name),
      fields: { title: true },
    }),
  );

const unshare = secure(
  async (id: string, reader: string) => {
    await store.unshare(id, reader);
    await broker.announce(reader);
    return new Response(null, { status: 204 });
  },
  {
    preAuthorize: async ([id], { authentication }) =>
      (await store.documents()).some((doc) => doc.id === id && doc.owner === authentication.name),
  },
);

// A demo's shortcut: the path starts with the user's name.
const server = createServer((request, response) => {
  const [, name = '', what, id = '', reader = ''] = (request.url ?? '').split('/');
  const onFailure = (): void => undefined; // a lost broker is this example's point, and no news
  const answer = (): Promise<Response> =>
    request.method === 'POST' && what === 'unshare'
      ? unshare(id, reader)
      : sse(what === 'documents' ? documents(name) : feed(name), { onFailure });
  void runWith(createAuthentication({ name: name || 'nobody' }), () => send(answer(), response));
});
await once(server.listen(0, '127.0.0.1'), 'listening');
console.log(`http://127.0.0.1:${(server.address() as { port: number }).port}`);
