import { liveCopy } from 'stream-authz/client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { misuse, settle, useVirtualTime } from '../support/kinds.js';

useVirtualTime();

const frames = (...events) => events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('');
const set = (key, value = key) => ({ type: 'set', key, value });
const [reset, ready] = [{ type: 'reset' }, { type: 'ready' }];

/** A copy whose server the test plays. Each connection is answered with the next status, or 200. */
async function open(options = {}, statuses = []) {
  const connections = [];
  const fetch = async (_, { headers, signal }) => {
    const connection = { headers, signal, at: Date.now() };
    connections.push(connection);
    const body = new ReadableStream({
      start: (controller) => Object.assign(connection, { controller }),
    });
    return new Response(body, { status: statuses.shift() ?? 200 });
  };
  const copy = liveCopy('/live', { fetch, ...options });
  onTestFinished(copy.close);
  const seen = [];
  copy.subscribe(({ status, entities }) =>
    seen.push(`${status} ${[...entities.values()].join()}`.trim()),
  );
  const write = async (text) => {
    connections.at(-1).controller.enqueue(Buffer.from(text));
    await settle();
  };
  await settle();
  return { copy, seen, write, connections };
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

it.each([401, 403])(
  'is emptied and stopped by a %i, as a status or as the last frame',
  async (status) => {
    const [refused, ended] = [await open({}, [status]), await open()];
    await ended.write(frames(set(1), ready));
    await ended.write(`event: error\ndata: {"status":${status}}\n\n`);
    await settle(60_000);
    expect([refused.seen, ended.seen]).toEqual([
      ['loading', 'denied'],
      ['loading', 'live 1', 'denied'],
    ]);
    expect([refused.connections.length, ended.connections.length]).toEqual([1, 1]);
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
  expect([seen, logged.mock.calls.length]).toEqual([['loading', 'live 1', 'live 1,2'], 2]);
  expect(connections.map(({ signal }) => signal.aborted)).toEqual([true]);
  expect(() => liveCopy('/live', { header: {} })).toThrow(misuse(/unknown option/));
});
