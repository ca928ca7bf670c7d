// What a real tRPC client gets from the nested parts of a result, and from checks in parsers.
import { createServer } from 'node:http';
import {
  createTRPCClient,
  httpBatchStreamLink,
  httpLink,
  httpSubscriptionLink,
} from '@trpc/client';
import { initTRPC, TRPCError } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { observable } from '@trpc/server/observable';
import { EventSource } from 'eventsource';
import { never, toArray } from 'ix/asynciterable';
import { defer } from 'rxjs';
import {
  authorize,
  currentAuthentication,
  denyAll,
  hasRole,
  liveAuthentication,
} from 'stream-authz';
import { liveView } from 'stream-authz/ix';
import { streamAuthz } from 'stream-authz/trpc';
import { describe, expect, it, onTestFinished } from 'vitest';
import { deferred } from '../../support/kinds.js';
import { listen } from '../../support/ports.js';
import { admin, alice } from '../../support/users.js';

async function query(build, user, link = httpBatchStreamLink) {
  const t = initTRPC.create();
  const router = t.router({
    it: build(t.procedure.use(streamAuthz({ authenticate: () => user }))),
  });
  const server = createServer(createHTTPHandler({ router }));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return createTRPCClient({ links: [link({ url: await listen(server) })] }).it.query();
}

const name = () => currentAuthentication().name;
const secretRule = () => Promise.reject(new Error('down'));
const forbidden = { message: 'Access denied', data: { code: 'FORBIDDEN' } };
const undecided = {
  message: 'Authorization could not be decided',
  data: { code: 'INTERNAL_SERVER_ERROR' },
};

async function* yielding(value) {
  yield value;
}
async function* returning(value) {
  yield* [];
  return value;
}
const firstOf = async (iterable) => (await iterable[Symbol.asyncIterator]().next()).value;
const partOf = async (iterable) => (await firstOf(iterable)).part;

describe.each([
  ['a field of an element', (part) => yielding({ part }), partOf],
  ['a field of a return value', (part) => returning({ part }), partOf],
  [
    "a field of an Observable's value",
    (part) => observable((observer) => observer.next({ part })),
    partOf,
  ],
  [
    'an element, three levels down',
    (part) => ({ a: yielding({ b: Promise.resolve(yielding(yielding({ part }))) }) }),
    async ({ a }) => partOf(await firstOf(await (await firstOf(a)).b)),
  ],
])('in %s', (_, place, reach) => {
  const partFor = async (make, user = alice) =>
    reach(await query((procedure) => procedure.query(() => place(make())), user));

  it.each([
    [denyAll, forbidden],
    [secretRule, undecided],
  ])('an iterable runs as the caller: %#', async (rule, expected) => {
    const read = deferred();
    const part = await partFor(async function* () {
      yield name();
      await read.promise;
      await authorize(rule);
    });
    const iterator = part[Symbol.asyncIterator]();
    expect((await iterator.next()).value).toBe('alice');
    read.resolve();
    await expect(iterator.next()).rejects.toMatchObject(expected);
  });

  it('an iterable ends with the caller', async () => {
    const user = liveAuthentication(alice);
    const part = await partFor(() => yielding(deferred().promise), user);
    user.revoke();
    await expect(toArray(part)).rejects.toMatchObject({ data: { code: 'UNAUTHORIZED' } });
  });

  it('a lazy query runs as the caller', async () => {
    const lazy = (run) => ({
      then: (...handlers) => run().then(...handlers),
      catch: (handler) => run().catch(handler),
    });
    expect(await partFor(() => lazy(async () => name()))).toBe('alice');
    await expect(partFor(() => lazy(() => authorize(secretRule)))).rejects.toMatchObject(undecided);
  });
});

it("runs a query's Observable as the caller, and leaves a record with a subscribe method alone", async () => {
  const names = await query((procedure) => procedure.query(() => defer(() => [name()])), alice);
  expect(await toArray(names)).toEqual(['alice']);
  const newsletter = { id: 1, subscribe: () => undefined };
  expect(await query((procedure) => procedure.query(() => newsletter), alice, httpLink)).toEqual({
    id: 1,
  });
});

describe.each(['input', 'output'])('a check in an %s parser', (side) => {
  const parsedBy = (parse, user) =>
    query((procedure) => procedure[side](parse).query(({ input }) => input), user, httpLink);
  const checking = (rule) => () => authorize(rule).then(name);

  it('runs as the caller', async () => {
    expect(await parsedBy(checking(hasRole('ADMIN')), admin)).toBe(admin.name);
  });

  it.each([
    [hasRole('ADMIN'), alice, forbidden],
    [hasRole('ADMIN'), undefined, { data: { code: 'UNAUTHORIZED' } }],
    [secretRule, alice, undecided],
  ])('gives the usual code and message: %#', async (rule, user, expected) => {
    const error = await parsedBy(checking(rule), user).catch((thrown) => thrown);
    expect(error).toMatchObject(expected);
    expect(JSON.stringify(error.shape)).not.toMatch(/secretRule|ADMIN/);
  });
});

it("passes on the program's own BAD_REQUEST", async () => {
  const resolver = () =>
    authorize(denyAll).catch((cause) => {
      throw new TRPCError({ code: 'BAD_REQUEST', message: 'No such folder', cause });
    });
  await expect(query((procedure) => procedure.query(resolver), alice)).rejects.toMatchObject({
    message: 'No such folder',
    data: { code: 'BAD_REQUEST' },
  });
});

it('tells a client that has reconnected by itself to empty its copy of a live view', async () => {
  const readable = new Set([1, 2]);
  const view = liveView((id) => readable.has(id), {
    key: (id) => id,
    load: () => [1, 2],
    reset: true,
  });
  const t = initTRPC.create();
  const procedure = t.procedure.use(streamAuthz({ authenticate: () => alice, socket: false }));
  const router = t.router({ view: procedure.subscription(() => view(never())) });
  const server = createServer(createHTTPHandler({ router }));
  const link = httpSubscriptionLink({ url: await listen(server), EventSource });
  const [copy, shown] = [new Set(), []];
  const subscription = createTRPCClient({ links: [link] }).view.subscribe(undefined, {
    onData({ type, key }) {
      if (type === 'reset') copy.clear();
      if (type === 'set') copy.add(key);
      if (type === 'ready') shown.push([...copy]);
    },
  });
  onTestFinished(() => {
    subscription.unsubscribe();
    server.close().closeAllConnections();
  });
  await expect.poll(() => shown, { timeout: 20_000 }).toEqual([[1, 2]]);
  server.closeAllConnections();
  readable.delete(2);
  await expect.poll(() => shown, { timeout: 20_000 }).toEqual([[1, 2], [1]]);
});
