import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { currentAuthentication, runWith } from 'stream-authz';
import { createAccessBus } from 'stream-authz/bus';
import { ndjson, send, sse } from 'stream-authz/http';
import type { DocumentService } from './service.js';
import { Sessions } from './sessions.js';

type Route = (query: URLSearchParams) => Promise<Response>;

const pathOf = (name: string): string => fileURLToPath(new URL(`page/${name}`, import.meta.url));

/** A real service bundles its page once, when it is built. */
async function bundle(name: string): Promise<string | undefined> {
  const options = { entryPoints: [pathOf(name)], bundle: true, write: false };
  return (await build({ ...options, format: 'esm' })).outputFiles?.[0]?.text;
}

async function file(name: string, type: string): Promise<Response> {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': "default-src 'self'; img-src data:",
  };
  return new Response(await (name.endsWith('.js') ? bundle(name) : readFile(pathOf(name))), {
    headers,
  });
}

function text(value: string | null): string {
  // U+FFFD is what bytes that were not UTF-8 have become.
  if (value && /^[^\p{Cc}\uFFFD]{1,200}$/u.test(value.trim())) return value.trim();
  throw Object.assign(new Error('Give a text of 1 to 200 characters'), {
    status: 400,
    expose: true,
  });
}

/** A route that changes something, and has nothing to tell. */
const command =
  (run: (query: URLSearchParams, id: number) => unknown): Route =>
  async (query) => {
    await run(query, Number(query.get('id')));
    return new Response(null, { status: 204 });
  };

// No route states a rule: the service's own denials become the 401s and 403s.
const routesOf = (service: DocumentService, sessions: Sessions): Record<string, Route> => ({
  'GET /live': () => sse(service.live(), { retryMs: 500 }),
  'GET /feed': () => sse(service.feed()),
  'GET /export': (query) => ndjson(service.export(!query.has('one-by-one'))),
  'GET /documents': async (query) =>
    Response.json(await service.list(query.get('after'), query.get('way'))),
  async 'POST /documents'(query) {
    const [title, notes] = [
      text(query.get('title') ?? 'Untitled'),
      text(query.get('notes') ?? 'None'),
    ];
    return Response.json(await service.create(title, notes, query.getAll('reader').map(text)), {
      status: 201,
    });
  },
  'POST /rename': command((query, id) => service.rename(id, text(query.get('title')))),
  'POST /delete': command((_, id) => service.remove(id)),
  'POST /share': command((query, id) => service.share(id, text(query.get('reader')))),
  'POST /unshare': command((query, id) => service.unshare(id, text(query.get('reader')))),
  'POST /sign-in': command((query) => {
    sessions.signIn(text(query.get('name')));
  }),
  'POST /sign-out': command(() => sessions.signOut(currentAuthentication().name)),
  'GET /': () => file('index.html', 'text/html'),
  'GET /page.js': () => file('page.js', 'text/javascript'),
  'GET /page.css': () => file('page.css', 'text/css'),
});

const notFound: Route = async () => new Response('Not found\n', { status: 404 });

/** Serves on a loopback port, by default a free one. */
export async function serve(
  service: DocumentService,
  port = 0,
): Promise<{ server: Server; url: string }> {
  // With several processes, give the bus a broker: see examples/cluster.
  const sessions = new Sessions(await createAccessBus());
  const routes = routesOf(service, sessions);
  const server = createServer(({ method = '', url = '', headers }, response) => {
    const [path = '', ...search] = url.split('?');
    const query = new URLSearchParams(search.join('?'));
    // An EventSource cannot set a header. A real service would use a cookie.
    const token = headers.authorization?.replace(/^Bearer /, '') ?? query.get('token') ?? '';
    const route = routes[`${method} ${path}`] ?? notFound;
    void sessions.userOf(token).then((user) => runWith(user, () => send(route(query), response)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as { port: number }).port}` };
}
