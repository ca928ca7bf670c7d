// One service process. Its arguments are the NATS address and the PostgreSQL URL.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from '@nats-io/transport-node';
import pg from 'pg';
import { throwError, type Observable } from 'rxjs';
import {
  cached,
  createAuthentication,
  currentAuthentication,
  isAuthenticated,
  loadQueue,
  runWith,
  secure,
  sharedBulk,
  type RuleContext,
} from 'stream-authz';
import { createAccessBus } from 'stream-authz/bus';
import { errorResponse, send, sse } from 'stream-authz/http';
import { natsBroker } from 'stream-authz/nats';
import { narrowed } from 'stream-authz/query';
import { fanOut, liveView, preAuthorize } from 'stream-authz/rxjs';
import { Store, type Doc } from './store.js';

const [servers, connectionString] = process.argv.slice(2);
const store = new Store(new pg.Pool({ connectionString, max: 10 }));

const isReader = cached(
  sharedBulk<Doc>(
    (requests) =>
      store.mayRead(
        requests.map(({ authentication }) => authentication.name),
        requests.map(({ subject }) => subject.id),
      ),
    { retry: { attempts: 5, delayMs: 100 } },
  ),
  { key: (doc) => doc.id, ttlMs: 3_600_000, max: 100_000 },
);

// With this filter, the feed gives a change only to the views of the document's readers.
const canRead = narrowed(isReader, ({ name }) => ({ readers: { $contains: name } }));
const feed = fanOut(await store.changes());

const connection = await connect({ servers, maxReconnectAttempts: -1, reconnectTimeWait: 200 });
const bus = await createAccessBus({ broker: natsBroker(connection) });
const queue = loadQueue({ concurrency: 5 });

const documents = (): Observable<unknown> =>
  feed.pipe(
    liveView(canRead, {
      key: (doc) => doc.id,
      load: ({ keys }) => store.documents(keys),
      recheck: bus.changesFor(currentAuthentication().name),
      fields: { title: true },
      queue,
    }),
    preAuthorize(isAuthenticated()),
  );

const ownsDocument = async ([id]: [string, string], { authentication }: RuleContext) =>
  (await store.documents([id]))[0]?.owner === authentication.name;

const rename = secure(async (id: string, title: string) => store.rename(id, title), {
  preAuthorize: ownsDocument,
});

// Each of these first changes the database, and then tells the nodes.
const unshare = secure(
  async (id: string, reader: string) => {
    await store.unshare(id, reader);
    await bus.changed({ names: [reader], keys: [id] });
  },
  { preAuthorize: ownsDocument },
);

async function signOut(session: string): Promise<void> {
  await store.endSession(session);
  await bus.signOut({ session });
}

async function lookUp(session: string) {
  const name = await store.nameOf(session);
  return name === undefined ? undefined : createAuthentication({ name });
}

// A lost broker is this example's point, and no news.
const onFailure = (): void => undefined;

// A demo's shortcut: the path starts with the session's id.
async function answer(url: string): Promise<Response> {
  const [, session = '', action, id = '', text = ''] = url.split('/');
  const user = await bus.session(session || 'none', () => lookUp(session));
  return runWith(user, async () => {
    if (action === 'documents') return sse(documents(), { retryMs: 1000, onFailure });
    if (action === 'rename') await rename(id, text);
    else if (action === 'unshare') await unshare(id, text);
    else if (action === 'sign-out') await signOut(session);
    else return new Response(null, { status: 404 });
    return new Response(null, { status: 204 });
  });
}

const server = createServer(({ url = '' }, response) => {
  const answered = answer(url).catch((error: unknown) =>
    // Through sse, the 503 of a bus that is out of touch does not stop an EventSource for good.
    url.endsWith('/documents')
      ? sse(
          throwError(() => error),
          { retryMs: 1000, onFailure },
        )
      : errorResponse(error, { onFailure }),
  );
  void send(answered, response);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
console.log(`http://127.0.0.1:${(server.address() as { port: number }).port}`);
