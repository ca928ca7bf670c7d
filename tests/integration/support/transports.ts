// Each recipe of docs/serving.md on a real server, with a real client.
import { createServer, get } from 'node:http';
import { create, createFileRegistry } from '@bufbuild/protobuf';
import { EmptySchema, FileDescriptorProtoSchema, StringValueSchema } from '@bufbuild/protobuf/wkt';
import { Code, createClient } from '@connectrpc/connect';
import { connectNodeAdapter, createConnectTransport } from '@connectrpc/connect-node';
import { createAdaptorServer } from '@hono/node-server';
import { createTRPCClient, createWSClient, httpSubscriptionLink, wsLink } from '@trpc/client';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { applyWSSHandler } from '@trpc/server/adapters/ws';
import { EventSource } from 'eventsource';
import { WebSocket, WebSocketServer } from 'ws';
import { recipe } from './recipes.js';

const headersOf = (user) => (user ? { authorization: user } : {});
const as = (user) => ({
  fetch: (url, init) => fetch(url, { ...init, headers: { ...init.headers, ...headersOf(user) } }),
});

/** Opens a connection that reads nothing. */
function stall(url, user) {
  const request = get(
    url,
    { headers: { ...headersOf(user), accept: 'text/event-stream' } },
    () => undefined,
  );
  request.on('error', () => undefined);
  return () => request.destroy();
}

// `watch` tells `seen.title` of each title, and `seen.status` of each refusal. It returns what disconnects.
const overSse = (serve) => ({
  serve,
  stall: (url, user) => stall(`${url}/feed`, user),
  watch(url, user, seen) {
    const source = new EventSource(`${url}/feed`, as(user));
    source.onmessage = ({ data }) => seen.title(JSON.parse(data).title);
    source.addEventListener('error', ({ code, data }) => {
      seen.status(data ? JSON.parse(data).status : code);
      source.close();
    });
    return () => source.close();
  },
});

function subscribe(link, seen) {
  return createTRPCClient({ links: [link] }).feed.subscribe(undefined, {
    onData: ({ title }) => seen.title(title),
    onError: ({ data }) => seen.status(data?.httpStatus),
  });
}

const socketAs = (user) =>
  class extends WebSocket {
    constructor(url) {
      super(url, { headers: headersOf(user) });
    }
  };

function feedService() {
  const [input, output] = [EmptySchema, StringValueSchema];
  const method = {
    name: 'Watch',
    inputType: `.${input.typeName}`,
    outputType: `.${output.typeName}`,
    serverStreaming: true,
  };
  const file = create(FileDescriptorProtoSchema, {
    name: 'feed.proto',
    syntax: 'proto3',
    dependency: [input.file.proto.name, output.file.proto.name],
    service: [{ name: 'Feed', method: [method] }],
  });
  const imported = (name) => [input.file, output.file].find(({ proto }) => proto.name === name);
  return createFileRegistry(file, imported).getService('Feed');
}
export const FeedService = feedService();

export const transports = {
  'node:http': overSse(async () => (await recipe('node:http')).server),
  Express: overSse(async () => createServer((await recipe('Express')).app)),
  Fastify: overSse(async () => (await (await recipe('Fastify')).app.ready()).server),
  Hono: overSse(async () => {
    const { app } = await recipe('Hono');
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false });
  }),

  'tRPC over SSE': {
    iterablesOnly: true,
    async serve() {
      const createContext = ({ req }) => ({ token: req.headers.authorization });
      return createServer(createHTTPHandler({ ...(await recipe('tRPC')), createContext }));
    },
    stall: (url, user) => stall(`${url}/feed`, user),
    watch(url, user, seen) {
      const link = httpSubscriptionLink({ url, EventSource, eventSourceOptions: as(user) });
      return subscribe(link, seen).unsubscribe;
    },
  },

  'tRPC over WebSocket': {
    iterablesOnly: true,
    async serve() {
      const server = createServer();
      const createContext = ({ req, res }) => ({ token: req.headers.authorization, socket: res });
      applyWSSHandler({
        ...(await recipe('tRPC')),
        wss: new WebSocketServer({ server }),
        createContext,
      });
      return server;
    },
    stall(url, user) {
      const socket = new (socketAs(user))(url).on('open', () => {
        socket.send(JSON.stringify({ id: 1, method: 'subscription', params: { path: 'feed' } }));
        socket.pause();
      });
      return () => socket.terminate();
    },
    watch(url, user, seen) {
      const client = createWSClient({ url, WebSocket: socketAs(user) });
      subscribe(wsLink({ client }), seen);
      return () => client.close();
    },
  },

  WebSocket: {
    iterablesOnly: true,
    async serve() {
      const { sockets } = await recipe('WebSocket');
      return createServer().on('upgrade', (request, socket, head) =>
        sockets.handleUpgrade(request, socket, head, (ws) =>
          sockets.emit('connection', ws, request),
        ),
      );
    },
    stall(url, user) {
      const socket = new (socketAs(user))(url).on('open', () => socket.pause());
      return () => socket.terminate();
    },
    watch(url, user, seen) {
      const socket = new (socketAs(user))(url)
        .on('message', (data) => seen.title(JSON.parse(Buffer.from(data).toString()).title))
        .on('close', (code) => seen.status(code - 4000))
        // A test may disconnect before this side has read the handshake, which `ws` calls an error.
        .on('error', () => undefined);
      return () => socket.terminate();
    },
  },

  'GraphQL Yoga': {
    iterablesOnly: true,
    serve: async () => createServer((await recipe('GraphQL Yoga')).yoga),
    watch(url, user, seen) {
      const source = new EventSource(`${url}/graphql?query=subscription{feed}`, as(user));
      source.addEventListener('next', (event) => {
        const { data, errors } = JSON.parse(event.data);
        if (errors)
          seen.status({ UNAUTHENTICATED: 401, FORBIDDEN: 403 }[errors[0].extensions.code]);
        else seen.title(data.feed);
      });
      source.addEventListener('complete', () => source.close());
      return () => source.close();
    },
  },

  Connect: {
    iterablesOnly: true,
    async serve() {
      Object.assign(globalThis, { FeedService });
      return createServer(connectNodeAdapter(await recipe('Connect')));
    },
    watch(baseUrl, user, seen) {
      const controller = new AbortController();
      const client = createClient(
        FeedService,
        createConnectTransport({ baseUrl, httpVersion: '1.1' }),
      );
      const read = async () => {
        const options = { headers: headersOf(user), signal: controller.signal };
        for await (const { value } of client.watch({}, options)) seen.title(value);
      };
      read().catch(({ code }) =>
        seen.status({ [Code.Unauthenticated]: 401, [Code.PermissionDenied]: 403 }[code]),
      );
      return () => controller.abort();
    },
  },
};
