import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import {
  AccessDeniedError,
  anonymous,
  authorize,
  createAuthentication,
  runWith,
} from 'stream-authz';
import { isUser, type DocumentService } from './service.js';

// A demo's shortcut: the bearer token is the user's name. See examples/tokens.ts for real tokens.
const users = new Map(
  Object.entries({
    admin: ['USER', 'ADMIN'],
    alice: ['USER'],
    bob: ['USER'],
    carol: ['USER'],
    dave: ['USER'],
    guest: [],
  }).map(([name, roles]) => [`Bearer ${name}`, createAuthentication({ name, roles })]),
);

const MOST_UNSENT_BYTES = 1_000_000;

function feed(service: DocumentService, response: ServerResponse): void {
  response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' });
  response.flushHeaders();
  const subscription = service.changes().subscribe({
    next(doc) {
      response.write(`data: ${JSON.stringify(doc)}\n\n`);
      // An Observable cannot be slowed, so a client that stops reading is cut off.
      if (response.writableLength > MOST_UNSENT_BYTES) response.destroy();
    },
    error: () => response.destroy(),
  });
  response.on('close', () => {
    subscription.unsubscribe();
  });
}

async function* toLines(values: AsyncIterable<unknown>): AsyncGenerator<string> {
  for await (const value of values) yield `${JSON.stringify(value)}\n`;
}

async function route(
  service: DocumentService,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  // Once the headers are out the status cannot change, so the caller is checked first.
  await authorize(isUser);
  if (response.destroyed) return;
  const { pathname, searchParams: query } = new URL(request.url ?? '/', 'http://localhost');
  const target = `${request.method ?? ''} ${pathname}`;

  if (target === 'GET /feed') feed(service, response);
  else if (target === 'GET /export') {
    const documents = service.export(!query.has('one-by-one'));
    response.on('close', () => void documents.return(undefined));
    response.writeHead(200, { 'content-type': 'application/x-ndjson' });
    await pipeline(toLines(documents), response);
  } else if (target === 'GET /documents') {
    const page = await service.list(query.get('after'), query.get('way'));
    response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(`${JSON.stringify(page)}\n`);
  } else if (target === 'POST /documents') {
    const doc = await service.create(query.get('title') ?? 'Untitled', query.getAll('reader'));
    response.writeHead(201, { 'content-type': 'application/json' }).end(`${JSON.stringify(doc)}\n`);
  } else response.writeHead(404).end('Not found\n');
}

function fail(response: ServerResponse, error: unknown): void {
  if (response.headersSent) response.destroy();
  else if (error instanceof AccessDeniedError) {
    if (error.status === 401) response.setHeader('www-authenticate', 'Bearer');
    response.writeHead(error.status).end(`${error.message}\n`);
  } else if (error instanceof Error && error.name === 'InvalidCursorError') {
    response.writeHead(400).end(`${error.message}\n`);
  } else {
    console.error(error);
    response.writeHead(500).end('Internal error\n');
  }
}

/** Serves on a free loopback port. */
export async function serve(service: DocumentService): Promise<{ server: Server; url: string }> {
  const server = createServer((request, response) => {
    const user = users.get(request.headers.authorization ?? '') ?? anonymous;
    runWith(user, () => route(service, request, response)).catch((error: unknown) => {
      fail(response, error);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as { port: number };
  return { server, url: `http://127.0.0.1:${port}` };
}
