import { EventEmitter, on } from 'node:events';
import { initTRPC, TRPCError } from '@trpc/server';
import { observable } from '@trpc/server/observable';
import { toArray } from 'ix/asynciterable';
import { NEVER, Subject } from 'rxjs';
import {
  authorize,
  currentAuthentication,
  denyAll,
  liveAuthentication,
  permitAll,
  sharedBulk,
} from 'stream-authz';
import { secure } from 'stream-authz/ix';
import { postAuthorize } from 'stream-authz/rxjs';
import { streamAuthz } from 'stream-authz/trpc';
import { expect, it, vi } from 'vitest';
import { deferred, misuse, settle } from '../support/kinds.js';
import { alice } from '../support/users.js';

function call(type, resolver, user, { signal, ...options } = {}) {
  const t = initTRPC.create();
  const procedure = t.procedure.use(
    streamAuthz({ authenticate: async () => user, socket: false, ...options }),
  );
  return t
    .router({ it: procedure[type](resolver) })
    .createCaller({}, { signal })
    .it();
}
const name = () => currentAuthentication().name;

it.each(['query', 'mutation'])('runs a %s as the caller, and maps its errors', async (type) => {
  expect(await call(type, name, alice)).toBe('alice');
  const own = new TRPCError({ code: 'NOT_FOUND' });
  for (const [resolver, user, expected] of [
    [() => authorize(denyAll), alice, { code: 'FORBIDDEN', message: 'Access denied' }],
    [() => authorize(denyAll), undefined, { code: 'UNAUTHORIZED' }],
    [
      () => authorize(() => NEVER, undefined, { timeoutMs: 1 }),
      alice,
      {
        code: 'GATEWAY_TIMEOUT',
        message: 'Authorization could not be decided',
        cause: { code: 'TIMEOUT' },
      },
    ],
    [
      name,
      { name: 'alice' },
      { message: 'Internal error', cause: misuse(/authenticate's result/) },
    ],
    [() => Promise.reject(own), alice, own],
  ]) {
    await expect(call(type, resolver, user)).rejects.toMatchObject(expected);
  }
});

it("closes a procedure's cursor with its subscription, and refuses it to a second caller", async () => {
  const cursor = {
    close: vi.fn(),
    async *[Symbol.asyncIterator]() {
      yield 1;
    },
  };
  const first = await call('subscription', () => cursor, alice);
  const second = call('subscription', () => cursor, alice);
  await expect(second).rejects.toMatchObject({ cause: misuse(/an earlier caller/) });
  expect([await toArray(first), cursor.close.mock.calls]).toEqual([[1], [[]]]);
});

it("sends no generator's return value past a rule for elements", async () => {
  async function* rows() {
    yield 1;
    return 'secret';
  }
  const stream = await call('query', () => secure(rows, { postFilter: permitAll })(), alice);
  expect(await stream.next()).toEqual({ done: false, value: 1 });
  await expect(stream.next()).rejects.toMatchObject({ cause: misuse(/return value/) });
});

it('lets a mutation finish after a disconnect, and not a query', async () => {
  const [controller, step] = [new AbortController(), deferred()];
  const resolver = () => step.promise.then(() => authorize(permitAll));
  const calls = ['mutation', 'query'].map((type) =>
    call(type, resolver, alice, { signal: controller.signal }),
  );
  await settle();
  controller.abort();
  step.resolve();
  expect((await Promise.allSettled(calls)).map(({ status }) => status)).toEqual([
    'fulfilled',
    'rejected',
  ]);
});

it.each(['subscription', 'query'])(
  "runs a %s's generator as the caller, until a revocation",
  async (type) => {
    const user = liveAuthentication(alice);
    const names = async function* () {
      for (;;) yield name();
    };
    const iterator = await call(type, names, user);
    expect([(await iterator.next()).value, (await iterator.next()).value]).toEqual([
      'alice',
      'alice',
    ]);
    user.revoke();
    await expect(iterator.next()).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  },
);

it('keeps an Observable one for a server-side caller', async () => {
  const [events, got] = [new Subject(), []];
  const stream = await call(
    'subscription',
    () =>
      observable((observer) =>
        events.pipe(postAuthorize((who) => who === name())).subscribe(observer),
      ),
    alice,
  );
  stream.subscribe({ next: (value) => got.push(value), error: ({ code }) => got.push(code) });
  events.next('alice');
  events.next('bob');
  expect([got, events.observed]).toEqual([['alice', 'FORBIDDEN'], false]);
});

it("bounds what an Observable queues for a transport's client", async () => {
  const events = new Subject();
  const iterator = await call('subscription', () => events, alice, {
    signal: new AbortController().signal,
    maxPending: 3,
  });
  const first = iterator.next();
  for (const id of [0, 1, 2, 3]) events.next(id);
  expect([(await first).value, events.observed]).toEqual([0, true]);
  events.next(4);
  expect(events.observed).toBe(false);
  await expect(toArray(iterator)).rejects.toMatchObject({ code: 'SERVICE_UNAVAILABLE' });
});

it("refuses a transport's subscription until the program says whether it has a WebSocket", async () => {
  const [resolver, { signal }] = [vi.fn(() => NEVER), new AbortController()];
  await expect(
    call('subscription', resolver, alice, { signal, socket: undefined }),
  ).rejects.toMatchObject({ cause: misuse(/socket: \(\{ ctx \}\) => ctx.socket.*socket: false/) });
  expect(resolver).not.toHaveBeenCalled();
  expect(await call('query', name, alice, { signal, socket: undefined })).toBe('alice');
  await call('subscription', resolver, alice, { socket: undefined });
  expect(resolver).toHaveBeenCalledOnce();
});

it('releases an idle Observable on a disconnect', async () => {
  const [events, controller] = [new Subject(), new AbortController()];
  const waiting = (
    await call('subscription', () => events, alice, { signal: controller.signal })
  ).next();
  expect(events.observed).toBe(true);
  controller.abort();
  expect([(await waiting).done, events.observed]).toEqual([true, false]);
});

it('covers the streams and Promises in the fields of a result', async () => {
  async function* names() {
    yield name();
    await authorize(denyAll);
  }
  const resolver = () => ({
    total: 1,
    items: names(),
    later: Promise.resolve({ denied: settle().then(() => authorize(denyAll)) }),
  });
  const { total, items, later } = await call('query', resolver, alice);
  await expect((await later).denied).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect([total, (await items.next()).value]).toEqual([1, 'alice']);
  await expect(items.next()).rejects.toMatchObject({ code: 'FORBIDDEN' });
});

it("keeps a user's second subscription when the first, whose call it shared, disconnects", async () => {
  const [emitter, controllers] = [
    new EventEmitter(),
    [new AbortController(), new AbortController()],
  ];
  const rules = {
    preAuthorize: sharedBulk(async (all) => all.map(() => true), { coalesce: true }),
    postFilter: permitAll,
  };
  const feed = secure(() => on(emitter, 'x'), rules);
  const iterators = await Promise.all(
    controllers.map(({ signal }) => call('subscription', feed, alice, { signal })),
  );
  const [, staying] = iterators.map((iterator) => iterator.next());
  await expect.poll(() => emitter.listenerCount('x')).toBe(2);
  controllers[0].abort();
  emitter.emit('x', 1);
  expect((await staying).value).toEqual([1]);
  controllers[1].abort();
});
