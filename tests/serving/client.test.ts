import fc from 'fast-check';
import { liveCopy } from 'stream-authz/client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { misuse, settle, useVirtualTime } from '../support/kinds.js';
import { runs } from '../support/properties.js';

useVirtualTime();

const EVENTS = { 'content-type': 'text/event-stream; charset=utf-8' };
const refusal = (status) => `event: error\ndata: {"status":${status}}\n\n`;
const frames = (...events) => events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('');
const set = (key, value = key) => ({ type: 'set', key, value });
const [reset, ready] = [{ type: 'reset' }, { type: 'ready' }];

/** A copy whose server the test plays. Each connection gets the next status or response, or 200. */
async function open(options = {}, statuses = []) {
  const connections = [];
  const fetch = async (_, { headers, signal }) => {
    const connection = { headers, signal, at: Date.now() };
    connections.push(connection);
    const body = new ReadableStream({
      start: (controller) => Object.assign(connection, { controller }),
    });
    const answer = statuses.shift() ?? 200;
    if (answer instanceof Error) throw answer;
    if (typeof answer !== 'number') return answer;
    return new Response(body, { status: answer, headers: EVENTS });
  };
  const copy = liveCopy('/live', { fetch, ...options });
  onTestFinished(copy.close);
  const seen = [];
  const unsubscribe = copy.subscribe(({ status, entities }) =>
    seen.push(`${status} ${[...entities.values()].join()}`.trim()),
  );
  const write = async (text) => {
    connections.at(-1).controller.enqueue(Buffer.from(text));
    await settle();
  };
  await settle();
  return { copy, seen, write, connections, unsubscribe };
}

it('shows nothing before ready, then each change, in snapshots that never change', async () => {
  const { copy, seen, write } = await open();
  await write(frames(reset, set(1), set(2), { type: 'remove', key: 1 }));
  await write(frames(ready));
  const first = copy.snapshot();
  await write(':\n\n');
  expect(copy.snapshot()).toBe(first);
  for (const byte of Buffer.from(frames(set(3, 'é😀')))) await write([byte]);
  await write(frames({ type: 'remove', key: 2 }, set(4)));
  expect([seen, [...first.entities]]).toEqual([
    ['loading', 'live 2', 'live 2,é😀', 'live é😀,4'],
    [[2, 2]],
  ]);
  copy.close();
});

it.each([
  ['ends', ({ controller }) => controller.close()],
  ['breaks', ({ controller }) => controller.error(new Error('reset'))],
  [
    'fails',
    ({ controller }) => controller.enqueue(Buffer.from('event: error\ndata: {"status":503}\n\n')),
  ],
  ['is garbled', ({ controller }) => controller.enqueue(Buffer.from('data: {\n\n'))],
  ['falls silent', () => settle(20_000)],
])(
  'reconnects with a fresh token if the stream %s, and swaps the copy whole',
  async (_, disturb) => {
    let token = 0;
    const { copy, seen, write, connections } = await open({
      headers: async () => ({ authorization: `${++token}` }),
    });
    await write(frames(set(1), set(2), ready));
    await disturb(connections[0]);
    await settle(750);
    await write(frames(set(2), set(3)));
    await write(frames(ready));
    expect(seen).toEqual(['loading', 'live 1,2', 'reconnecting 1,2', 'live 2,3']);
    expect(
      connections.map(({ headers, signal }) => [headers.get('authorization'), signal.aborted]),
    ).toEqual([
      ['1', true],
      ['2', false],
    ]);
    copy.close();
  },
);

it('waits longer after each failure, up to a limit', async () => {
  vi.spyOn(Math, 'random').mockReturnValue(0.5);
  const onError = vi.fn();
  const { copy, connections } = await open({ onError }, Array(8).fill(502));
  await settle(46_000);
  const waits = connections.slice(1).map(({ at }, index) => at - connections[index].at);
  expect([waits, onError.mock.calls.length]).toEqual([
    [500, 1000, 2000, 4000, 8000, 15_000, 15_000],
    8,
  ]);
  copy.close();
});

it.each([
  [401, ['reconnecting 1', 'denied'], 2],
  [403, ['denied'], 1],
])(
  'is emptied and stopped by a %i, as a status or as the last frame',
  async (status, ending, tries) => {
    const [refused, ended] = [await open({}, [status]), await open({}, [200, status])];
    await ended.write(frames(set(1), ready));
    await ended.write(`event: error\ndata: {"status":${status}}\n\n`);
    await settle(60_000);
    expect([refused.seen, ended.seen]).toEqual([
      ['loading', 'denied'],
      ['loading', 'live 1', ...ending],
    ]);
    expect([refused.connections.length, ended.connections.length]).toEqual([1, tries]);
  },
);

it('goes on past a listener that throws, and does nothing after close', async () => {
  const logged = vi.spyOn(console, 'error').mockReturnValue();
  const { copy, seen, write, connections } = await open();
  const unsubscribe = copy.subscribe(() => JSON.parse('{'));
  await write(frames(set(1), ready));
  unsubscribe();
  await write(frames(set(2)));
  copy.close();
  await settle(60_000);
  expect([seen, logged.mock.calls.length]).toEqual([
    ['loading', 'live 1', 'live 1,2', 'closed 1,2'],
    2,
  ]);
  expect(connections.map(({ signal }) => signal.aborted)).toEqual([true]);
  expect(() => liveCopy('/live', { header: {} })).toThrow(misuse(/unknown option/));
});

it('renews its token after each expiry, and is denied when a new one is refused too', async () => {
  const [headers, onError] = [vi.fn(() => ({})), vi.fn()];
  const { copy, seen, write } = await open({ headers, onError }, [200, 200, 200, 401]);
  for (const key of [1, 2, 3]) {
    await write(frames(set(key), ready));
    await settle(5000);
    await write(refusal(401));
    await settle();
  }
  await settle(60_000);
  expect(seen.join('|')).toBe(
    'loading|live 1|reconnecting 1|live 2|reconnecting 2|live 3|reconnecting 3|denied',
  );
  expect(headers.mock.calls.map(([{ renew }]) => renew)).toEqual([false, true, true, true]);
  expect([copy.snapshot().error.status, onError.mock.calls]).toEqual([401, []]);
});

it.each([503, new Error('offline')])('drops its rows if a 401 is followed by %s', async (next) => {
  const { copy, seen, write } = await open({ headers: () => ({}) }, [200, next]);
  await write(frames(set(1), ready) + refusal(401));
  await settle(750);
  await write(frames(set(2), ready));
  expect(seen).toEqual(['loading', 'live 1', 'reconnecting 1', 'reconnecting', 'live 2']);
  expect(copy.snapshot().error).toBeUndefined();
  copy.close();
});

it('outlives the cookie that it was opened with', async () => {
  const { copy, seen, write } = await open();
  await write(frames(set(1), ready));
  await write(refusal(401));
  await settle();
  await write(frames(set(2), ready));
  expect(seen).toEqual(['loading', 'live 1', 'reconnecting 1', 'live 2']);
  copy.close();
});

it('renews once a second at most', async () => {
  const ending = () => new Response(frames(ready) + refusal(401), { headers: EVENTS });
  const { copy, connections } = await open(
    { headers: () => ({}) },
    Array.from({ length: 50 }, ending),
  );
  for (let step = 0; step < 30; step++) await settle(100);
  expect(connections.length).toBe(5);
  copy.close();
});

it('says which factors are missing, from a body or a frame', async () => {
  const told = { status: 401, factors: ['otp'] };
  const [refused, ended] = [await open({}, [Response.json(told, { status: 401 })]), await open()];
  await ended.write(`event: error\ndata: ${JSON.stringify(told)}\n\n`);
  for (const { copy } of [refused, ended])
    expect(copy.snapshot()).toMatchObject({ status: 'denied', error: told });
});

const page = () => new Response('<html>', { headers: { 'content-type': 'text/html' } });
const redirect = () => new Response(null, { status: 302 });
const followed = (response) => Object.defineProperty(response, 'redirected', { value: true });

it.each([
  ['a 204', () => [new Response(null, { status: 204 })], 'failed', /204/],
  ['a 404', () => [404], 'failed', /404/],
  ['a body that is no JSON', () => [Response.json(null, { status: 400 })], 'failed', /400/],
  ['a page', () => [page()], 'failed', /text\/html/],
  ['a redirect to a page', () => [redirect(), followed(page())], 'denied', /redirected/],
  [
    'a redirect to another origin',
    () => [redirect(), new TypeError('CORS')],
    'denied',
    /redirected/,
  ],
])('is emptied and stopped by %s', async (_, answers, status, message) => {
  const onError = vi.fn();
  const { copy, seen, write, connections } = await open({ onError }, [200, ...answers()]);
  await write(frames(set(1), ready));
  connections[0].controller.close();
  await settle(60_000);
  expect(seen).toEqual(['loading', 'live 1', 'reconnecting 1', status]);
  expect(onError.mock.calls).toEqual([[copy.snapshot().error]]);
  expect(copy.snapshot().error.message).toMatch(message);
});

it('follows a redirect to a stream', async () => {
  const { copy, seen, write } = await open({}, [redirect()]);
  await write(frames(set(1), ready));
  expect(seen).toEqual(['loading', 'live 1']);
  copy.close();
});

const asking = (status, headers) => new Response(null, { status, headers });
const retrying = (ms) => new Response(`retry: ${ms}\n\n`, { headers: EVENTS });

it.each([
  [() => asking(429, { 'retry-after': '120' }), 120_500],
  [() => asking(503, { 'retry-after': new Date(Date.now() + 30_000).toUTCString() }), 30_500],
  [
    () =>
      asking(503, {
        'retry-after': new Date(9000).toUTCString(),
        date: new Date(2000).toUTCString(),
      }),
    7500,
  ],
  [() => asking(503, { 'retry-after': new Date(0).toUTCString() }), 500],
  [() => asking(408, { 'retry-after': 'soon' }), 500],
  [() => asking(503, { 'retry-after': '9'.repeat(400) }), 3_600_500],
  [() => retrying(2000), 2000],
  [() => retrying(0), 100],
  [() => retrying('9'.repeat(20)), 3_600_000],
])('waits as the server asks: %s', async (answer, ms) => {
  vi.spyOn(Math, 'random').mockReturnValue(0.5);
  vi.setSystemTime(1.8e12);
  const { copy, connections } = await open({}, [answer()]);
  await settle(ms - 1);
  expect(connections.length).toBe(1);
  await settle(1);
  expect(connections.length).toBe(2);
  copy.close();
});

it('fails at an event that is too long', async () => {
  const { copy, seen, write, connections } = await open({ maxEventLength: 100 });
  await write(frames(set(1), set(2), set(3), ready) + 'unknown: field\n\n');
  await write(`data: ${'x'.repeat(100)}`);
  await settle(60_000);
  expect([seen, connections.length]).toEqual([['loading', 'live 1,2,3', 'failed'], 1]);
  expect(copy.snapshot().error.message).toMatch(/Raise maxEventLength/);
});

it.each([{ id: 1 }, { json: ready }, null])(
  "fails at %j, which is no view's event",
  async (event) => {
    const { copy, seen, write, connections } = await open();
    await write(frames(event));
    await settle(60_000);
    expect([seen, connections.length]).toEqual([['loading', 'failed'], 1]);
    expect(copy.snapshot().error.message).toMatch(/Serve a liveView/);
  },
);

it('names silence as the cause of a reconnect', async () => {
  const onError = vi.fn();
  const { copy } = await open({ onError, silenceMs: 3000 });
  await settle(3000);
  expect(onError.mock.calls[0][0].message).toMatch(/silent for 3000 ms/);
  copy.close();
});

it('is connected only while it has a subscriber', async () => {
  const fetch = vi.fn();
  liveCopy('/live', { fetch }).snapshot();
  const { copy, write, connections, unsubscribe } = await open();
  await write(frames(set(1), ready));
  unsubscribe();
  const again = copy.subscribe(() => undefined);
  await settle();
  expect([fetch.mock.calls, copy.snapshot().status]).toEqual([[], 'live']);
  again();
  await settle(60_000);
  expect(copy.snapshot()).toBe(copy.serverSnapshot());
  copy.subscribe(() => undefined);
  await settle();
  expect(connections.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  copy.close();
});

it('stays denied for a component that subscribes anew at each render', async () => {
  const { copy, connections, unsubscribe } = await open({}, [403]);
  unsubscribe();
  copy.subscribe(() => undefined);
  await settle();
  expect([copy.snapshot().status, connections.length]).toEqual(['denied', 1]);
});

it('stays closed if a listener closes it while it reconnects', async () => {
  const { copy, connections } = await open();
  copy.subscribe(({ status }) => status === 'reconnecting' && copy.close());
  connections[0].controller.close();
  await settle(60_000);
  expect([copy.snapshot().status, connections.length]).toEqual(['closed', 1]);
});

it('shows in every old snapshot, and in its iterators, what it showed at first', async () => {
  const change = fc.record({
    type: fc.constantFrom('set', 'remove'),
    key: fc.nat(7),
    value: fc.nat(),
  });
  const chunks = fc.array(fc.array(change, { minLength: 1, maxLength: 4 }), { maxLength: 12 });
  const holds = async (given) => {
    const { copy, write } = await open();
    const [model, kept] = [new Map(), []];
    await write(frames(ready));
    for (const changes of given) {
      for (const { type, key, value } of changes)
        if (type === 'set') model.set(key, value);
        else model.delete(key);
      await write(frames(...changes));
      const { entities } = copy.snapshot();
      kept.push([entities, entities.keys(), new Map(model)]);
    }
    copy.close();
    const facts = (map) => {
      const visited = [];
      map.forEach((value, key) => visited.push([key, value]));
      return [[...map], [...map.values()], visited, map.size, map.has(3), map.get(3)];
    };
    expect(new Set(kept.map(([entities]) => entities)).size).toBe(given.length);
    for (const [entities, keys, was] of kept)
      expect([facts(entities), [...keys]]).toEqual([facts(was), [...was.keys()]]);
  };
  await fc.assert(fc.asyncProperty(chunks, holds), runs(40));
});
